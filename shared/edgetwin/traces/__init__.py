"""Workloads: the trace format, the synthetic world and readers for logs."""
