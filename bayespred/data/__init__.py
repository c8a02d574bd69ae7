"""Feeding trials, and reading them from files."""
