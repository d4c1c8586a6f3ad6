"""Every predictor of poverty and inequality, on repeated samples from known populations."""
