"""The model `direct`."""
