"""The `bayespred` command.

So that `--help` answers at once, these modules import JAX, pandas and Matplotlib only inside the
functions that use them.
"""

from bayespred.cli.app import main

__all__ = ["main"]
