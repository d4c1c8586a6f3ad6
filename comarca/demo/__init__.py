"""A synthetic country whose truth is known. No person or place in it is real."""
