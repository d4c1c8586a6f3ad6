"""Coverage and MSE ratios of every model, on two-stage samples of real populations."""
