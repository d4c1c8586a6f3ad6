"""Times and peak memory, beside those of other tools. Run `python -m benchmarks.speed --help`."""
