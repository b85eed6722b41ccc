"""Estimating the load in hours that have no good reading."""
