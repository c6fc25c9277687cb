"""Scenarios, the Monte Carlo engine, and replay through the API."""
