"""Benchmarks beside other ways of doing the same jobs. Run them with `python -m experiments.bench`."""
