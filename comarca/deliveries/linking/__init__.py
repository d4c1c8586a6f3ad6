"""Domains, ids, boundaries and totals: the sources joined, with a summary of the link."""
