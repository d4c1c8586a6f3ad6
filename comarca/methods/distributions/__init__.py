"""The mathematics of predicting whole distributions."""
