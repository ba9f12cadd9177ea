"""Scenario, table, matrix, raster and result files."""
