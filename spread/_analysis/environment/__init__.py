"""Years that vary: the sequence of environments, and the speed through it."""
