"""The mathematics of design-based estimates and their variances."""
