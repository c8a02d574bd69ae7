"""The prior of a reported parameter that is a one-to-one function of simpler quantities."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints, transforms


class Part(NamedTuple):
    """A simpler quantity. If `ordered`, it is independent draws of `prior`, sorted."""

    prior: dist.Distribution
    shape: tuple[int, ...]
    ordered: bool = False

    @property
    def transform(self) -> transforms.Transform:
        elementwise = dist.biject_to(self.prior.support)
        if not self.ordered:
            return elementwise
        return transforms.ComposeTransform([transforms.OrderedTransform(), elementwise])

    def log_prob(self, value: Array) -> Array:
        orders = jax.lax.lgamma(value.size + 1.0) if self.ordered else 0.0
        return jnp.sum(self.prior.log_prob(value)) + orders

    def sample(self, key: Array) -> Array:
        value = self.prior.expand(self.shape[: len(self.shape) - self.prior.event_dim]).sample(key)
        return jnp.sort(value) if self.ordered else value


class Map(NamedTuple):
    """`join` takes the parts' values to the parameter, and `split` back."""

    parts: Sequence[Part]
    shape: tuple[int, ...]
    join: Callable[..., Array]
    split: Callable[[Array], Sequence[Array]]
    log_stretch: Callable[..., Any]  # the log determinant of the Jacobian of `join`

    def over_batch(self, function: Callable[[Array], Array], values: Array) -> Array:
        for _ in range(jnp.ndim(values) - len(self.shape)):
            function = jax.vmap(function)
        return function(jnp.asarray(values))


class _Range(constraints.Constraint):
    def __init__(self, mapping: Map) -> None:
        self.mapping, self._event_dim = mapping, len(mapping.shape)

    @property
    def event_dim(self) -> int:
        return self._event_dim

    def __call__(self, values: Any) -> Any:
        free = _FromFree(self.mapping).inv(values)
        return ~jnp.isnan(free).any(axis=tuple(range(-self.event_dim, 0)))

    def feasible_like(self, prototype: Any) -> Any:
        return _FromFree(self.mapping)(jnp.zeros_like(prototype))

    def tree_flatten(self) -> tuple:
        return (), ((), {"mapping": self.mapping, "_event_dim": self._event_dim})


class _FromFree(transforms.Transform):
    """Samplers move in the parts' own unconstrained values, where the geometry is easy."""

    def __init__(self, mapping: Map) -> None:
        self.mapping = mapping

    @property
    def domain(self) -> Any:
        return constraints.independent(constraints.real, len(self.mapping.shape))

    @property
    def codomain(self) -> Any:
        return _Range(self.mapping)

    def _pieces(self, free: Array) -> list[tuple[transforms.Transform, Array]]:
        parts = self.mapping.parts
        shapes = [part.transform.inverse_shape(part.shape) for part in parts]
        pieces = jnp.split(free.ravel(), list(accumulate(map(prod, shapes)))[:-1])
        return [(p.transform, x.reshape(s)) for p, x, s in zip(parts, pieces, shapes, strict=True)]

    def __call__(self, x: Any) -> Any:
        def one(free: Array) -> Array:
            return self.mapping.join(*(transform(piece) for transform, piece in self._pieces(free)))

        return self.mapping.over_batch(one, x)

    def _inverse(self, y: Any) -> Any:
        def one(value: Array) -> Array:
            pairs = zip(self.mapping.parts, self.mapping.split(value), strict=True)
            pieces = [jnp.ravel(part.transform.inv(piece)) for part, piece in pairs]
            return jnp.concatenate(pieces).reshape(value.shape)

        return self.mapping.over_batch(one, y)

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Any:
        def one(free: Array) -> Array:
            steps = [(transform, u, transform(u)) for transform, u in self._pieces(free)]
            own = sum(jnp.sum(transform.log_abs_det_jacobian(u, v)) for transform, u, v in steps)
            return own + self.mapping.log_stretch(*(value for *_, value in steps))

        return self.mapping.over_batch(one, x)

    def tree_flatten(self) -> tuple:
        return (), ((), {"mapping": self.mapping})


dist.biject_to.register(_Range, lambda support: _FromFree(support.mapping))


class MappedPrior(dist.Distribution):
    """The distribution of `mapping.join` of independent parts."""

    pytree_aux_fields = ("mapping",)

    def __init__(self, mapping: Map) -> None:
        self.mapping = mapping
        super().__init__(event_shape=mapping.shape)

    @constraints.dependent_property(is_discrete=False)
    def support(self) -> Any:
        return _Range(self.mapping)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        def one(key: Array) -> Array:
            parts = self.mapping.parts
            return self.mapping.join(*map(Part.sample, parts, jax.random.split(key, len(parts))))

        drawn = jax.vmap(one)(jax.random.split(key, prod(sample_shape)))
        return drawn.reshape(*sample_shape, *self.mapping.shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        def one(value: Array) -> Array:
            pieces = self.mapping.split(value)
            density = sum(map(Part.log_prob, self.mapping.parts, pieces))
            return density - self.mapping.log_stretch(*pieces)

        return self.mapping.over_batch(one, value)
