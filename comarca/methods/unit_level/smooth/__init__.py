"""Smooth functions of area and unit covariates."""
