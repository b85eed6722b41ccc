"""Benchmarks on public data, in packages by what they measure. Each command writes its tables to `results/`."""
