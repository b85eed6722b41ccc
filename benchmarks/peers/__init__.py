"""The other forecasting tools that power-pipeline is compared with."""
