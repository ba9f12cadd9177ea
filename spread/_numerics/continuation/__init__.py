"""Newton's method, root search, arclength continuation and bifurcations, in NumPy."""
