"""The paper's experiments, its claims, and the report on them."""
