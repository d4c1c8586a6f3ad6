"""A Parquet register that is read batch by batch, and never held whole."""
