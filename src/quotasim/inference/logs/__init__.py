"""Reading a usage log, and rebuilding the state of each account from its contract."""
