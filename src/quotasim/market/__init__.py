"""The Mesa model, its agents and their rules: one replication."""
