"""The live system and the command line."""
