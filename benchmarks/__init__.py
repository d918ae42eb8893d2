"""Measurements of speed and reliability. Run one with ``python -m benchmarks.NAME``."""
