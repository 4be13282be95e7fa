"""Finding and reading positions and boundaries."""
