"""The forms in which statistical offices publish their tables."""
