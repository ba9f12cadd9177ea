"""Each family of dispersal kernels: its keys, formulas, likelihood and weights on a grid."""
