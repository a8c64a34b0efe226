"""Benchmarks of speed, memory and size. Run them from the root of the checkout."""
