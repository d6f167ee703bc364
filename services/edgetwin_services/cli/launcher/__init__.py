"""Runs every service as a process of its own on this machine."""
