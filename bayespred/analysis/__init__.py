"""Predictions, checks, tests and planning."""
