"""The experiments of the five published sources, repeated."""
