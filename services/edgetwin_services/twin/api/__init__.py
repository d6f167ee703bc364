"""The twin's routes, by subject."""
