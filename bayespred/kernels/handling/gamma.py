"""The Laplace transform of a gamma time along a contour, in arithmetic that XLA vectorises."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


@jax.custom_jvp
def _angle(real: Array, imag: Array) -> Array:
    """The argument of a number in the upper half plane: four halvings, then a series."""
    for _ in range(4):
        real = real + jnp.sqrt(real * real + imag * imag)
    tangent, series = imag / real, jnp.zeros(())
    for k in range(9, -1, -1):
        series = 1 / (2 * k + 1) - tangent * tangent * series
    return 16 * tangent * series


@_angle.defjvp
def _angle_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    real, imag = primals
    change = (real * tangents[1] - imag * tangents[0]) / (real * real + imag * imag)
    return _angle(real, imag), change


def log_factors(x: Array, nodes: np.ndarray) -> tuple[Array, Array]:
    """The real and imaginary parts of log(1 + x z), with a last axis for the nodes z."""
    x = x[..., None]
    size = jnp.log1p(x * (2 * nodes.real + x * np.abs(nodes) ** 2)) / 2
    return size, _angle(1 + x * nodes.real, x * nodes.imag)


def log_factors_over_x(x: Array, nodes: np.ndarray) -> tuple[Array, Array]:
    """The same divided by x, smooth through x = 0, where the time is constant."""
    small = x < 1e-6
    far = jnp.where(small, 1.0, x)
    near = jnp.where(small, x, 0.0)[..., None]

    def series(part: np.ndarray) -> Array:
        return part[0] - near * (part[1] - near * (part[2] - near * part[3]))

    powers = np.array([nodes**k / k for k in range(1, 5)])
    real, imag = log_factors(far, nodes)
    small, far = small[..., None], far[..., None]
    return (
        jnp.where(small, series(powers.real), real / far),
        jnp.where(small, series(powers.imag), imag / far),
    )
