"""Estimates whose spread, order and ranks follow the truth's."""
