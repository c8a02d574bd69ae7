"""The errors and warnings that bayespred raises on purpose."""


class BayespredError(ValueError):
    """Something the user can put right. The message names the cause and the remedy."""


class DataError(BayespredError):
    """A file or table cannot be read as it is."""


class ModelError(BayespredError):
    """A model has no meaning, or does not suit the data or parameters it was given."""


class LimitError(BayespredError):
    """A result cannot be computed to the stated accuracy within the stated limits."""


class BayespredWarning(UserWarning):
    """Base of the warnings below, for use in warning filters."""


class DataWarning(BayespredWarning):
    """Rows were left out, or look inconsistent."""


class FitWarning(BayespredWarning):
    """A fit's numbers need care before they are reported."""
