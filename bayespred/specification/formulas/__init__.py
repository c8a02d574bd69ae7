"""Formulas: from text to a tree, from the tree to terms, and from terms to a design matrix."""

from bayespred.specification.formulas.algebra import Formula, parse_formula
from bayespred.specification.formulas.matrices import Terms, usable_columns

__all__ = ["Formula", "Terms", "parse_formula", "usable_columns"]
