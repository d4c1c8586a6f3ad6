"""Sums, searches and integrals that several families need."""
