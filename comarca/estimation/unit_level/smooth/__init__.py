"""The parts of a unit-level model that are unknown smooth functions."""
