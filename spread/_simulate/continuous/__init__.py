"""Runs in continuous time, on patches or with diffusion."""
