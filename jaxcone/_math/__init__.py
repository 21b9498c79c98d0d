"""Elementary functions and derivative rules."""
