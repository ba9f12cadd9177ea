"""Runs of a life cycle."""
