"""Plans of runs, and the compiled programs that carry them out."""
