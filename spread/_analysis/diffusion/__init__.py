"""Reaction-diffusion on a line: `[growth]` with `[diffusion]`."""
