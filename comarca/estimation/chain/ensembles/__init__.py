"""The ensemble stage of the normal models."""
