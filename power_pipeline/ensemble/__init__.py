"""Building the published forecast from the members' forecasts: weights, quantiles, peaks and totals."""
