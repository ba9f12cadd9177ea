"""One file per section of a scenario."""
