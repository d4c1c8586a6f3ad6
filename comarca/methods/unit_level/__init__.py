"""The mathematics of unit-level regressions."""
