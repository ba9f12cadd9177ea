"""Grids, initial states, and networks of patches."""
