"""The mathematics of the models for rates."""
