"""Runs any function of a chunk of parameter sets over all of them, whichever verb it serves."""
