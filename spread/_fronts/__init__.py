"""Where a front is, how fast it goes, and what became of it."""
