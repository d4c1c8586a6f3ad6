"""How far, and where, a model that is not true misses."""
