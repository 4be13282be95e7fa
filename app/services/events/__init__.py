"""Getting events in (pushes, imports and uploads) and out again (lookups and arrays)."""
