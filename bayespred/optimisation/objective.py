"""Minus the log-likelihood, with its exact derivatives, and the search for its minimum."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayespred.coordinates import maps
from bayespred.coordinates.maps import Inputs, likelihood_sites
from bayespred.coordinates.starts import best_starts
from bayespred.engine import sites
from bayespred.engine.evaluation import compiled_log_likelihood, failure, not_converging
from bayespred.engine.likelihood.integration import FINEST_LEVEL
from bayespred.engine.problem import Problem
from bayespred.engine.rates import Values
from bayespred.errors import ModelError
from bayespred.kernels.padding import pad_to
from bayespred.optimisation import newton
from bayespred.runtime.threads import in_threads, over_draws

_BATCH = 32
# Curvature below this, in coordinates of natural size 1, means that the data say nothing.
FLAT = 1e-5


def _params(blueprint: sites.Blueprint, inputs: Inputs, v: Array) -> Values:
    return sites.reported(blueprint, inputs.constants, likelihood_sites(blueprint, inputs, v))


@partial(jax.jit, static_argnums=0)
def _params_of_points(blueprint: sites.Blueprint, inputs: Inputs, points: Array) -> Values:
    return jax.vmap(partial(_params, blueprint, inputs))(points)


@partial(jax.jit, static_argnums=(0, 1))
def _derivatives(
    blueprint: sites.Blueprint,
    level: int,
    inputs: Inputs,
    points: Array,
    counts: Array,
    used: Array,
    columns: Array,
) -> Array:
    """For the first `used` points, `columns` rows of (value, gradient, that row of the Hessian).

    Both loops have run-time lengths, so one compilation serves every search, profile and bootstrap.
    """
    size = blueprint.size

    def cost(v: Array, counts: Array) -> Array:
        params = _params(blueprint, inputs, v)
        units = sites.log_likelihood(blueprint, level, inputs.constants, inputs.observed, params)
        return -sites.weighted_total(units, counts)

    def fill(k: Array, table: Array) -> Array:
        item, column = jnp.divmod(k, columns)
        along = (jnp.arange(size) == column).astype(float)
        slopes = jax.value_and_grad(partial(cost, counts=counts[item]))
        (value, gradient), (_, curvature) = jax.jvp(slopes, (points[item],), (along,))
        return table.at[item, column].set(jnp.concatenate([value[None], gradient, curvature]))

    return lax.fori_loop(0, used * columns, fill, jnp.zeros((_BATCH, size, 1 + 2 * size)))


class Objective:
    def __init__(self, problem: Problem) -> None:
        if problem.blueprint.blocks:
            raise ModelError(
                "Group effects such as (1|id) are not fitted by maximum likelihood. Use "
                'method="nuts", which integrates over them, or make the group a factor: C(id).'
            )
        self.problem, self.size = problem, problem.blueprint.size
        self.inputs = maps.make_inputs(problem, bayesian=False)
        self.folded = maps.folded_coordinates(problem.blueprint)
        self.start = maps.starting_point(problem.blueprint)
        centred = any(part.centred for part in problem.layout.parts)
        self.level = (3 if centred else 1) * problem.structure.uses_quadrature
        self.noise = 1e-6 if centred else 1e-8

    def params(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return over_draws(
            partial(_params_of_points, self.problem.blueprint, self.inputs), points, 64
        )

    def _table(self, points: np.ndarray, counts: np.ndarray | None, columns: int) -> np.ndarray:
        usual = self.problem.layout.counts
        counts = np.broadcast_to(usual if counts is None else counts, (len(points), len(usual)))

        def run(start: int) -> np.ndarray:
            used = min(_BATCH, len(points) - start)
            batch = (pad_to(item[start : start + used], _BATCH) for item in (points, counts))
            static = self.problem.blueprint, self.level
            return np.asarray(_derivatives(*static, self.inputs, *batch, used, columns))[:used]

        return np.concatenate([run(0), *in_threads(run, range(_BATCH, len(points), _BATCH))])

    def values(self, points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._table(points, None, 1)[:, 0, 0], nan=np.inf, posinf=np.inf)

    def derivatives(
        self, points: np.ndarray, counts: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        table = self._table(points, counts, self.size)
        hessian = table[..., 1 + self.size :]
        return (
            table[:, 0, 0],
            table[:, 0, 1 : 1 + self.size],
            hessian / 2 + hessian.swapaxes(1, 2) / 2,
        )

    def minimise(
        self, starts: np.ndarray, counts: np.ndarray | None = None, tolerance: float = 1e-9
    ) -> newton.Minimum:
        def derivatives(
            points: np.ndarray, which: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            return self.derivatives(points, None if counts is None else counts[which])

        return newton.minimise(derivatives, starts, self.noise, tolerance)

    def checked_units(self, point: np.ndarray, value: float, tolerance: float) -> np.ndarray | None:
        """Each unit's log-likelihood by a finer rule. If `value` is off, refine and give None."""
        problem = self.problem
        params = {name: item[0] for name, item in self.params(point[None]).items()}
        finer = self.level + problem.structure.uses_quadrature
        known = self.inputs.constants, self.inputs.observed
        units = np.asarray(compiled_log_likelihood(problem.blueprint, finer, *known, params))
        error = abs(problem.layout.total(units) + value)
        if error <= tolerance:
            return units
        if np.isnan(error) or finer == self.level:
            raise failure(problem)
        if finer == FINEST_LEVEL:
            raise not_converging()
        self.level = finer
        return None

    def flat_directions(self, minimum: newton.Minimum) -> np.ndarray:
        """As columns. A parameter that sits on its bound is not among them, however flat."""
        free = ~(self.folded & (minimum.point == 0))
        curvature, basis = np.linalg.eigh(minimum.hessian[np.ix_(free, free)])
        return np.eye(self.size)[:, free] @ basis[:, curvature < FLAT]

    def pulled_back(self, point: np.ndarray, flat: np.ndarray) -> np.ndarray:
        """`point` brought in along flat directions, where a search has no slope to return by."""
        return point - flat @ (flat.T @ (point - self.start))

    def _on_bounds(self, best: newton.Minimum) -> newton.Minimum:
        """`best` with each parameter that is as good on its bound put exactly there."""
        point = best.point.copy()
        for k in np.flatnonzero(self.folded & (np.abs(point) < 0.05)):
            trial = np.where(np.arange(self.size) == k, 0.0, point)
            if self.values(trial[None])[0] <= best.value + 2 * self.noise:
                point = trial
        if (point == best.point).all():
            return best
        value, _, hessian = self.derivatives(point[None])
        return best._replace(point=point, value=value[0], hessian=hessian[0])

    def search(self, rng: np.random.Generator) -> tuple[newton.Minimum, np.ndarray]:
        """The best minimum from several starts, and each unit's log-likelihood there."""
        mixture = self.problem.structure.mortality == "mixture"
        count = 10 if mixture else 3 if self.size <= 3 else 5 if self.size <= 10 else 1
        return self.search_from(best_starts(self.values, self.start, count, rng))

    def search_from(self, starts: np.ndarray) -> tuple[newton.Minimum, np.ndarray]:
        while True:
            found = self.minimise(starts)
            best = found.pick(int(np.argmin(found.value)))
            if not np.isfinite(best.value):
                raise failure(self.problem)
            if (flat := self.flat_directions(best)).size:
                again = self.minimise(self.pulled_back(best.point, flat)[None]).pick(0)
                best = again if again.value < best.value - 1e-6 else best
            best = self._on_bounds(best)
            if (units := self.checked_units(best.point, float(best.value), 1e-4)) is not None:
                return best, units
            starts = best.point[None]
