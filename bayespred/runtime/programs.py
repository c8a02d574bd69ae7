"""Compiled functions whose data are arguments, so that new data of the same shape reuse them."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax

from bayespred.runtime.threads import WIDE_VECTORS


@lru_cache(maxsize=256)
def _program(function: Callable, static: tuple, tree: Any) -> Callable:
    def flat(leaves: tuple, *arguments: Any) -> Any:
        return function(*static, *jax.tree.unflatten(tree, leaves), *arguments)

    flat.__name__ = flat.__qualname__ = function.__name__
    return jax.jit(flat, compiler_options=WIDE_VECTORS)


def bound(function: Callable, static: tuple, data: tuple) -> Callable:
    """`function(*static, *data, ...)`, compiled.

    Hashing `static` and flattening `data` on each call, as `jax.jit` does, would take longer than
    a small likelihood.
    """
    leaves, tree = jax.tree.flatten(data)
    return partial(_program(function, static, tree), tuple(jax.device_put(leaves)))
