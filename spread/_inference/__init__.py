"""Likelihoods, predictions, sampling and Sobol indices."""
