"""A life cycle in a uniform, constant habitat."""
