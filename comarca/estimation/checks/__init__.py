"""Diagnostics that several models share."""
