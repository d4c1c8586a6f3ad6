"""Text files: their encoding, and their columns by delimiter or by position."""
