"""The sentences that say how a source was read."""

import warnings
from collections.abc import Iterable
from itertools import groupby

from bayespred.errors import DataWarning

# Stacked tables share row numbers, so the rows of table k are counted from k + 1 times this.
TABLE_STRIDE = 10**7


class Notes:
    """Collects notes. Warnings wait for `finish`, so a read that fails gives only its error."""

    def __init__(self) -> None:
        self._sentences: list[str] = []
        self.warnings: list[str] = []
        self.suspicions: list[str] = []

    def add(self, *sentences: str) -> None:
        self._sentences.extend(sentences)

    def warn(self, sentence: str) -> None:
        self._sentences.append(sentence)
        self.warnings.append(sentence)

    def suspect(self, sentence: str) -> None:
        """A warning that may also be the cause of a later error, and is then added to it."""
        self.warn(sentence)
        self.suspicions.append(sentence)

    def finish(self) -> tuple[str, ...]:
        """Issue the warnings at the line that called the reader, and return every note."""
        for sentence in dict.fromkeys(self.warnings):
            warnings.warn(sentence, DataWarning, stacklevel=3)
        return tuple(dict.fromkeys(self._sentences))


def listing(items: Iterable[str], most: int = 30) -> str:
    """Items with commas between them, cut short after `most`."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def quote(value: object) -> str:
    """A name or cell in quotes, short enough for a sentence."""
    text = str(value)
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


def quotes(values: Iterable[object]) -> str:
    return listing(map(quote, values))


def name_rows(numbers: Iterable[int]) -> str:
    """Such as "row 4" or "rows 4, 5, 9-30"."""
    tables = groupby(sorted(set(numbers)), lambda number: number // TABLE_STRIDE)
    return " and ".join(
        _name_rows([number % TABLE_STRIDE for number in rows]) + f" of table {k - 1}" * bool(k)
        for k, rows in tables
    )


def _name_rows(numbers: list[int]) -> str:
    parts: list[str] = []
    for _, pairs in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [str(number) for _, number in pairs]
        parts.extend([f"{run[0]}-{run[-1]}"] if len(run) > 5 else run)
    return f"{'row' if len(numbers) == 1 else 'rows'} {listing(parts, 100)}"
