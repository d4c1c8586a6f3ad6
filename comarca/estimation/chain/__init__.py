"""What every model shares: its interface, bootstrap, benchmark, flags and tables."""
