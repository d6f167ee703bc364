"""The simulator, and the experiments built on it."""
