"""`comarca serve`: the deployment, and the watch that it keeps on the deliveries."""
