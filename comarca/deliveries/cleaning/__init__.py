"""Numbers, codes and rules: from a table as it was written to one typed, validated source."""
