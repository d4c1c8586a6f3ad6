"""Judging estimates by repeated sampling from a population whose truth is known."""
