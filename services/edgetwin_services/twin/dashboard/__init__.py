"""The dashboard: a page at the twin's root that reads the same API as anyone."""
