"""A figure's MSE and its interval."""
