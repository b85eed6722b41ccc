"""Fetching readings from other systems into `raw/`, and writing forecasts to them."""
