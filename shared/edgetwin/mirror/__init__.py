"""The twin's model of the world, and the view of it that policies get."""
