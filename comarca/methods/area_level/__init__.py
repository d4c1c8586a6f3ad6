"""The mathematics of area-level models."""
