"""Request generators that replay a workload over HTTP."""
