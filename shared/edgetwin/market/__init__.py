"""The market's rules: contents, fees, plans, the edge and its ledger."""
