"""Measures speed, memory and error rates, for docs/figures.md."""
