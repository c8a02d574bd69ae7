"""Array sizes are rounded up, so that data of similar size reuse compiled code."""

import jax
import numpy as np


def padded_size(size: int, least: int = 1, per_doubling: int = 1) -> int:
    """`size` rounded up to a ladder that has `per_doubling` rungs between powers of two."""
    if size <= least:
        return least
    rung = max(1, 2 ** (int(size - 1).bit_length() - 1) // per_doubling)
    return -(-int(size) // rung) * rung


def pad_to(values: np.ndarray, size: int, fill: float | None = None) -> np.ndarray:
    """`values` lengthened along its first axis, with `fill` or copies of its first entry."""
    filler = values[:1] if fill is None else np.full_like(values[:1], fill)
    return np.concatenate([values, np.repeat(filler, size - len(values), axis=0)])


def chunk_size(count: int, most: float) -> int:
    """The largest divisor of `count` that is at most `most`, and at least 1."""
    return max(size for size in range(1, count + 1) if count % size == 0 and size <= max(most, 1))


def on_accelerator() -> bool:
    """Whether code is being traced for a device that wants wide arrays rather than small ones."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return (getattr(device, "platform", device) or jax.default_backend()) != "cpu"


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each kind of row, in sorted order, and each row's kind."""
    order = np.lexsort(table.T[::-1])
    new = np.r_[True, (table[order[1:]] != table[order[:-1]]).any(axis=1)]
    kind = np.empty(len(table), int)
    kind[order] = np.cumsum(new) - 1
    return order[new], kind
