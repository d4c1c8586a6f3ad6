"""Timings and simulation studies that take too long for the tests."""
