"""Whether a project is healthy, for people and for monitoring systems."""
