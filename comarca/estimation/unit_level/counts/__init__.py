"""The log link, for counts."""
