"""Counts and rates, as the rate models and the logit link share them."""
