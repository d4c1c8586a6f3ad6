"""Outlying units, outlying areas, and tails beyond a top code."""
