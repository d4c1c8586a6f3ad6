"""The chain from linked inputs to result tables."""
