"""The five papers' experiments, rerun on generated populations."""
