"""Solar and wind generation behind a meter, estimated from its net load and the weather."""
