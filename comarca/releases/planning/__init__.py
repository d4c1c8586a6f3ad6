"""Which deliveries a run takes, whether they are complete, and whether they are new."""
