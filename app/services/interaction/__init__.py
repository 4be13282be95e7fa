"""Space-time interaction tests and leading indicators."""
