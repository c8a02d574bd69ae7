"""Marginal attack rates and k-values when causes of death compete."""
