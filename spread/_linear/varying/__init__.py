"""A life cycle in seasons or random years."""
