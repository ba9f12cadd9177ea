"""The linear theory of a rare population: its growth rate and invasion speed."""
