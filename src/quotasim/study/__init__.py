"""Many replications: running them, summarizing them, and storing the results."""
