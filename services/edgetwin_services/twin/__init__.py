"""The digital twin: collection, formation, control, prediction and strategy."""
