"""What a whole release may hand out, and what two of them tell together."""
