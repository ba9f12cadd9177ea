"""A life cycle on a habitat that varies in space."""
