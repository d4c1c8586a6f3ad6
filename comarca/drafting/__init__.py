"""A first spec from a look at the files: what `comarca init` writes."""
