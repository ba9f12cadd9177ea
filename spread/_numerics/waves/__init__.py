"""Dominant eigenvalues, and the minimum over s of κ(s)/s."""
