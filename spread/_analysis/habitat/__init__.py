"""A rare population on a bounded or varying habitat: its growth rate, and what follows from it."""
