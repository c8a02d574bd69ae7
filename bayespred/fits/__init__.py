"""`fit`, `fit_many` and `load`, the fits that they give, and their storage."""
