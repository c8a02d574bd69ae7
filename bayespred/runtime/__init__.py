"""Threads and compiled code: how the work is run, whatever the model."""
