"""Reaction-diffusion in a uniform habitat."""
