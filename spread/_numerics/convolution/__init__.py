"""Direct, recursive and block-FFT convolution, and the ends of the grid."""
