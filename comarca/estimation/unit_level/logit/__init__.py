"""The unit-level models under the logit link."""
