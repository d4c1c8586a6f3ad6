"""Releases as files to hand out."""
