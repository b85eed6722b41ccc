"""The `kalman` model: a regression whose coefficients drift, followed day by day through years of history."""
