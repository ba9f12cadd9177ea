"""What XLA's GPU compiler makes of each kind of program. It needs no card: see docs/gpu.md."""
