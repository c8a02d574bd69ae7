"""Trials arranged for the kernels: identical ones merged, and each sent to the cheapest method."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.special import gammaln

from bayespred.engine.rates import Arenas
from bayespred.errors import LimitError, ModelError
from bayespred.kernels import dense, uniformization
from bayespred.kernels.padding import distinct_rows, pad_to, padded_size
from bayespred.kernels.ragged import Chains, lay_out_chains
from bayespred.specification.structure import Structure

BACKENDS = ("auto", "expm")
MOST_CHAIN_STATES = 5_000_000
MOST_GRID_STATES = 150_000
_STRATA = 8


class Rows(NamedTuple):
    """Counts and their conditions. Rows with the same `unit` share their latent variables."""

    offered: np.ndarray
    duration: np.ndarray
    predators: np.ndarray
    kills_before: np.ndarray
    setting: np.ndarray
    lost: np.ndarray
    unit: np.ndarray | None = None

    @property
    def conditions(self) -> np.ndarray:
        """Everything but the outcome, as a table."""
        return np.column_stack(self[:5])

    def arenas(self) -> Arenas:
        offered, duration, predators, kills_before = (np.asarray(c, float) for c in self[:4])
        return Arenas(*jax.device_put((offered, duration, predators, kills_before, self.setting)))

    def select(self, index: np.ndarray) -> "Rows":
        return Rows(*(None if column is None else column[index] for column in self))  # type: ignore[arg-type]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Part:
    """The rows that one method computes. Rows that differ only in their loss may share an arena."""

    arenas: Arenas
    lost: Array
    log_coefficient: Array
    arena_of_row: Array | None  # None: one arena for each row
    unit_of_row: Array | None  # None: one unit for each row
    first_row: Array | None  # of each unit
    chains: Chains | None
    strata: tuple[Array, Array] | None
    grid: uniformization.Grid | None
    level_of_row: Array | None
    method: str = field(metadata={"static": True})
    # Whether quadrature nodes are placed for each unit, rather than shared.
    centred: bool = field(metadata={"static": True})
    beta_nodes: int = field(metadata={"static": True})
    dense_sizes: tuple[int, ...] = field(metadata={"static": True})

    @property
    def units(self) -> int:
        return len(self.lost if self.first_row is None else self.first_row)


class Layout(NamedTuple):
    parts: tuple[Part, ...]
    place: np.ndarray  # each input row's unit, among the units of all the parts in turn
    counts: np.ndarray  # how often each of those units occurs; 0 for padding

    def total(self, units: np.ndarray) -> np.ndarray:
        """The sum over the trials, of values that have the units along their last axis."""
        return units[..., self.counts > 0] @ self.counts[self.counts > 0]


def _fed_method(s: Structure, backend: str) -> str:
    if backend not in BACKENDS:
        raise ModelError(f"Unknown backend {backend!r}. Choose from: {', '.join(BACKENDS)}.")
    depleting_chain = s.process == "chain" and not s.replaced
    if backend == "expm":
        if not depleting_chain:
            raise ModelError(
                'backend="expm" needs a Q matrix, which only process="chain" without replaced '
                'prey has. Use backend="auto".'
            )
        return "dense"
    if depleting_chain:
        return "grid" if s.bivariate else "contour"
    return "handling" if s.process == "handling" else "scatter"


def _padded_rows(count: int, costly: bool) -> int:
    return padded_size(count, least=16 if costly else 32, per_doubling=1 if count <= 128 else 4)


def _strata(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """A few representative states, and how many each stands for, of those a chain passed."""
    rank = np.arange(_STRATA)[:, None]
    top, bottom = rows.offered + 0.5, rows.offered - rows.lost + 0.5
    ratio = (bottom / top) ** (1 / _STRATA)
    counts = top * ratio**rank * (1 - ratio)
    few = rows.lost <= _STRATA
    left = counts / np.where(few, 1.0, -np.log(ratio))
    passed = rank < rows.lost
    return np.where(few, rank * passed, rows.offered - left), np.where(few, passed, counts)


def check_dense_size(s: Structure, offered: int) -> None:
    states = uniformization.count_states(np.array(offered)) if s.bivariate else offered + 1
    if states > dense.MOST_STATES:
        raise LimitError(
            f"The Q matrix for {offered} prey has {states:,} states, and the limit is "
            f'{dense.MOST_STATES:,}. The default backend="auto" needs no such matrix.'
        )


def lay_out_grid(most_lost: np.ndarray) -> uniformization.Grid:
    states = uniformization.count_states(most_lost)
    if states > MOST_GRID_STATES:
        raise LimitError(
            f"Following kills and natural deaths apart needs {states:,} states for these trials, "
            f"and the limit is {MOST_GRID_STATES:,} (one trial that loses about 540 prey). A "
            'Holling response, or "faddy" with fixed={"beta": 0}, is exact at any size.'
        )
    return uniformization.lay_out_grid(most_lost)


def _lay_out_chains(lost: np.ndarray) -> Chains:
    if (states := int(lost.sum() + len(lost))) > MOST_CHAIN_STATES:
        raise LimitError(
            f"The distinct trials lose {states:,} prey in all, and the limit for an exact chain is "
            f'{MOST_CHAIN_STATES:,}. Fit groups separately, or use process="beta_binomial".'
        )
    return lay_out_chains(lost)


def _beta_nodes(s: Structure, offered: float) -> int:
    """The coarsest Gauss rule tried: a binomial peak narrows as the root of the prey."""
    nodes = padded_size(int(np.ceil(1.2 * np.sqrt(offered))), least=8, per_doubling=2)
    return min(nodes, 16) if s.heterogeneity else nodes


def _part(s: Structure, method: str, rows: Rows) -> tuple[Part, np.ndarray]:
    """The part, and the unit of each of `rows` within it."""
    unit = first_row = None
    costly = s.heterogeneity is not None or method == "handling"
    if rows.unit is None:
        first, place = distinct_rows(np.column_stack([rows.lost, rows.conditions]))
        rows = rows.select(first)
    else:
        _, first_row, place = np.unique(rows.unit, return_index=True, return_inverse=True)
        # Padding rows go to a unit of their own, which counts for nothing.
        unit = pad_to(place, _padded_rows(len(place), costly), len(first_row))
        first_row = pad_to(first_row, padded_size(len(first_row) + 1, least=8))
    rows = rows.select(pad_to(np.arange(len(rows.lost)), _padded_rows(len(rows.lost), costly)))

    varies = s.mortality == "beta" or (s.heterogeneity is not None and method != "control")
    centred = varies and method not in ("grid", "dense", "reference_control")
    arenas, arena_of_row = rows, None
    if method in ("grid", "dense") or (method == "scatter" and not centred):
        first, arena_of_row = distinct_rows(rows.conditions)
        size = len(first) if method == "dense" else padded_size(len(first), least=16)
        arenas = rows.select(pad_to(first, size))

    grid = level_of_row = None
    if method == "grid":
        assert arena_of_row is not None
        most_lost = np.zeros(arena_of_row.max() + 1, int)
        np.maximum.at(most_lost, arena_of_row, rows.lost)
        grid = lay_out_grid(most_lost)
        level_of_row = uniformization.first_levels(most_lost)[arena_of_row] + rows.lost
    if method == "dense":
        check_dense_size(s, int(rows.offered.max()))

    coefficient = -gammaln(rows.lost + 1)
    if s.bounded:
        coefficient += gammaln(rows.offered + 1) - gammaln(rows.offered - rows.lost + 1)
    part = Part(
        arenas=arenas.arenas(),
        lost=rows.lost.astype(float),  # type: ignore[arg-type]
        log_coefficient=coefficient,
        arena_of_row=arena_of_row,  # type: ignore[arg-type]
        unit_of_row=unit,  # type: ignore[arg-type]
        first_row=first_row,  # type: ignore[arg-type]
        chains=_lay_out_chains(rows.lost) if method in ("contour", "handling") else None,
        strata=_strata(rows) if method == "contour" and centred else None,  # type: ignore[arg-type]
        grid=grid,
        level_of_row=level_of_row,
        method=method,
        centred=centred,
        beta_nodes=_beta_nodes(s, rows.offered.max())
        if s.mortality == "beta" and (s.heterogeneity or not centred) and "control" not in method
        else 0,
        dense_sizes=tuple(map(int, arenas.offered)) if method == "dense" else (),
    )
    return jax.device_put(part), place


def lay_out(s: Structure, rows: Rows, reference_duration: float, backend: str = "auto") -> Layout:
    fed = rows.predators > 0
    if rows.unit is not None:
        fed = np.isin(rows.unit, rows.unit[fed])
    if s.classical and s.response and s.heterogeneity is None and s.mortality != "beta":
        fed = np.ones_like(fed)  # one formula covers the controls too, and compiles once
    closed_form = ~fed & (rows.duration == reference_duration)
    closed_form &= s.mortality == "beta" and s.scatter == "binomial" and not s.replaced
    closed_form &= rows.unit is None
    methods = {
        _fed_method(s, backend): fed,
        "control": ~fed & ~closed_form,
        "reference_control": closed_form,
    }
    parts: list[Part] = []
    place, size = np.empty(len(fed), int), 0
    for method, chosen in methods.items():
        if chosen.any():
            part, within = _part(s, method, rows.select(chosen))
            place[chosen], size = within + size, size + part.units
            parts.append(part)
    counts = np.bincount(place, minlength=size).astype(float)
    return Layout(tuple(parts), place, counts if rows.unit is None else np.minimum(counts, 1))
