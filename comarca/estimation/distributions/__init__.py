"""Predictors of whole distributions, on a unit-level fit."""
