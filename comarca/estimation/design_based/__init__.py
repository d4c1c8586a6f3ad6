"""What the survey says by itself. Several families start from it, or check against it."""
