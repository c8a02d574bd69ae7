"""Making a native function as pliable as its JAX twin.

Values and first derivatives are native. The twin gives higher derivatives, and stands in on any
other device. It is traced only then, which `jax.lax.platform_dependent` would do every time.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Function = Callable[..., Array]


def _primitive(name: str) -> Primitive:
    """One that runs the function in its parameter `run`, whose result has the given `shape`."""
    primitive = Primitive(name)
    primitive.def_impl(lambda *arrays, run, **_: run(*arrays))
    primitive.def_abstract_eval(lambda *_, shape, **__: jax.core.ShapedArray(shape, jnp.float64))
    return primitive


def _lower_as(primitive: Primitive, parameter: str, platform: str | None = None) -> None:
    rule = mlir.lower_fun(lambda *arrays, **given: given[parameter](*arrays), False)
    mlir.register_lowering(primitive, rule, platform=platform)


def _differentiate_as(primitive: Primitive, parameter: str) -> None:
    def rule(primals: Sequence, tangents: Sequence, **given: Any) -> tuple[Array, Array]:
        changes = tuple(ad.instantiate_zeros(tangent) for tangent in tangents)
        change = jax.jvp(given[parameter], tuple(primals), changes)[1]
        return primitive.bind(*primals, **given), change

    ad.primitive_jvps[primitive] = rule


def _batch_size(arrays: Sequence[Array], axes: Sequence[int | None]) -> int:
    return next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)


_twinned = _primitive("bayespred_twinned")
_lower_as(_twinned, "twin")
_lower_as(_twinned, "run", "cpu")
_differentiate_as(_twinned, "twin")


def _batch_twinned(
    arrays: Sequence, axes: Sequence, run: Function, twin: Function, shape: tuple
) -> tuple[Array, int]:
    run, twin = (jax.vmap(function, tuple(axes)) for function in (run, twin))
    return _twinned.bind(*arrays, run=run, twin=twin, shape=(_batch_size(arrays, axes), *shape)), 0


batching.primitive_batchers[_twinned] = _batch_twinned


def twinned(native: Function, twin: Function, shape: tuple[int, ...]) -> Function:
    """`native` on a CPU, and otherwise `twin`. Both take float arrays and give one of `shape`."""
    return partial(_twinned.bind, run=native, twin=twin, shape=shape)


# A linear map of its last argument, which is transposed by `pull` without ever being formed.
_linear = _primitive("bayespred_linear")
_lower_as(_linear, "run")
_differentiate_as(_linear, "run")


def _batch_linear(
    arrays: Sequence, axes: Sequence, run: Function, pull: Function, shape: tuple
) -> tuple[Array, int]:
    size, (*fixed, change) = _batch_size(arrays, axes), arrays
    if axes[-1] is None:
        change = jnp.broadcast_to(change, (size, *change.shape))
    else:
        change = jnp.moveaxis(change, axes[-1], 0)
    run, pull = (jax.vmap(function, (*axes[:-1], 0)) for function in (run, pull))
    return _linear.bind(*fixed, change, run=run, pull=pull, shape=(size, *shape)), 0


def _transpose_linear(cotangent: Any, *arrays: Any, pull: Function, **_: Any) -> list:
    fixed = arrays[:-1]
    return [*[None] * len(fixed), pull(*fixed, ad.instantiate_zeros(cotangent))]


batching.primitive_batchers[_linear] = _batch_linear
ad.primitive_transposes[_linear] = _transpose_linear


def _with_derivatives(values: Array, notes: Array, pull: Function, x: Array) -> Array:
    def push(x: Array, notes: Array, change: Array) -> Array:
        return jax.lax.map(lambda row: pull(x, notes, row) @ change, jnp.eye(size))

    size = len(values)

    @jax.custom_jvp
    def attach(values: Array, x: Array, notes: Array) -> Array:
        return values

    @attach.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        change = _linear.bind(*primals[1:], tangents[1], run=push, pull=pull, shape=(size,))
        return attach(*primals), change

    return attach(values, x, notes)


def differentiable(evaluate: Callable[[Array, bool], list[Array]], pull: Function) -> Function:
    """A function from a vector to a vector, with derivatives of any order.

    `evaluate(x, with_slopes)` gives the values, and notes for `pull(x, notes, weights)`, which is
    the gradient of their weighted sum. It is told whether that will be asked for.
    """

    @jax.custom_jvp
    def function(x: Array) -> Array:
        return evaluate(x, False)[0]

    @function.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        values, notes = evaluate(jax.lax.stop_gradient(primals[0]), True)
        return jax.jvp(partial(_with_derivatives, values, notes, pull), primals, tangents)

    return function
