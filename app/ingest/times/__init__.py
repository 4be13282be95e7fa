"""Finding and reading the time of each event."""
