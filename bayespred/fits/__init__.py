"""Fitting, intervals, comparison, design and storage."""
