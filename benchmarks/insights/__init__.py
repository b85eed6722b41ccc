"""How well anomalies, theft and what-if scenarios work."""
