"""Reading deliveries, validating them and linking them into each estimate's inputs."""
