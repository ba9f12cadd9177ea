"""Equilibria, periodic orbits, and where they lose stability."""
