"""Which forecasts are scored, and how. Nothing here imports power-pipeline, so the peers can use it too."""
