"""How close the forecasts come to the measured load."""
