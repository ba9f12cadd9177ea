"""Numerical methods: arrays in, arrays out. Nothing here reads a scenario or touches a file."""
