"""Which kernels compute a model."""

import warnings
from functools import cache
from typing import Literal, get_args

from bayespred.errors import BayespredWarning, ModelError
from bayespred.kernels.native import library
from bayespred.kernels.padding import on_accelerator
from bayespred.specification.structure import Structure

Backend = Literal["auto", "native", "jax", "expm"]
_REMEDY = (
    "Install a C++17 compiler (GCC or Clang), then install bayespred again, under "
    "Python 3.11 to 3.15, with pip install --force-reinstall --no-deps --no-cache-dir."
)


def depleting_chain(s: Structure) -> bool:
    return not (s.classical or s.declared.timed or s.replaced)


def _has_native_kernel(s: Structure) -> bool:
    """Quadrature nodes that are placed for each trial need second derivatives, and so JAX."""
    depletes = s.classical and s.response is not None and not (s.replaced or s.mean_curve or s.prey)
    return depleting_chain(s) or (depletes and not s.heterogeneity and s.mortality != "beta")


@cache
def _say_once(reason: str) -> None:
    warnings.warn(
        f"The native kernels are not used, because {reason}. Results are the same, but several "
        f'times slower. {_REMEDY} Or pass backend="jax" to silence this.',
        BayespredWarning,
        stacklevel=2,
    )


def chosen_backend(s: Structure, backend: str = "auto") -> str:
    """ "native", "jax" or "expm". A model that has no native kernel runs in JAX."""
    if backend not in (options := get_args(Backend)):
        raise ModelError(f"Unknown backend {backend!r}. Choose from: {', '.join(options)}.")
    if backend == "expm" and not depleting_chain(s):
        raise ModelError(
            'backend="expm" needs a Q matrix, which only process="chain" without replaced '
            'prey has. Use backend="auto".'
        )
    if backend in ("jax", "expm"):
        return backend
    if on_accelerator():
        if backend == "native":
            raise ModelError('backend="native" is for a CPU. Add device="cpu", or use "auto".')
        return "jax"
    lanes, reason = library.load()
    if not lanes and backend == "native":
        raise ModelError(f"The native kernels cannot be used, because {reason}. {_REMEDY}")
    if not _has_native_kernel(s):
        return "jax"
    if not lanes:
        _say_once(reason)
    return "native" if lanes else "jax"
