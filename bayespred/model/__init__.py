"""Responses, processes, natural mortality, priors and formulas."""
