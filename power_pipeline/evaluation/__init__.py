"""Scoring forecasts: metrics, backtests and live scores."""
