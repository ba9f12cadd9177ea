"""Life cycles in discrete time: rates, one step, and the sequence of environments."""
