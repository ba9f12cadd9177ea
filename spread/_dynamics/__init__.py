"""The equations of one parameter set, with no loop over time."""
