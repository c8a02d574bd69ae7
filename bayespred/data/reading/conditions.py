"""Conditions on rows, such as "stage == 'adult' and tank < 20". They are parsed, never run.

As in pandas, a missing cell is unequal to everything, and neither smaller nor larger.
"""

import difflib
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from bayespred.data.notes import Notes, name_rows, quote
from bayespred.data.reading.cells import clean, fold, is_missing
from bayespred.errors import DataError

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))"""
    r"""|(?P<text>'[^']*'|"[^"]*")|(?P<column>`[^`]+`)|(?P<word>[^\W\d][\w.]*)"""
    r"|(?P<sign>[<>=!]=|&&?|\|\|?|%in%|[<>()\[\],!~]))"
)
_SYNONYMS = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not", "%in%": "in"}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MOST_CHARACTERS, _MOST_DEPTH = 20_000, 50


class Column(NamedTuple):
    """A column read both ways, with NaN for what is missing."""

    name: str
    numbers: pd.Series
    texts: pd.Series
    is_label: bool


class _Token(NamedTuple):
    kind: str
    text: str


_Test = Callable[[], np.ndarray]


class Condition:
    """A parsed condition. `keyword` is the option that it was given to, for messages."""

    def __init__(self, text: str, keyword: str) -> None:
        self.text, self.keyword = text.strip(), keyword
        self._tokens = self._split()[::-1]
        self.names = list(dict.fromkeys(t.text for t in self._tokens[::-1] if t.kind == "column"))
        self._test = self._joined("or", 0)
        if self._tokens:
            self._stop(f"{quote(self._tokens[-1].text)} is out of place")

    def evaluate(self, columns: Mapping[str, Column], notes: Notes) -> np.ndarray:
        """Whether each row meets the condition, given the column for each of `names`."""
        self._columns, self._notes = columns, notes
        return self._test()

    def _stop(self, problem: str) -> NoReturn:
        raise DataError(
            f"{self.keyword}={quote(self.text)} cannot be read: {problem}. Compare columns with "
            "==, !=, <, <=, >, >= or in, and join the comparisons with and, or, not. Labels go "
            "in quotes, and names with spaces or signs in backticks."
        )

    def _split(self) -> list[_Token]:
        if len(self.text) > _MOST_CHARACTERS:
            self._stop("it is too long")
        tokens, place = [], 0
        while place < len(self.text):
            if not (match := _TOKEN.match(self.text, place)):
                self._stop(f"it stops making sense at {quote(self.text[place:].strip())}")
            kind, place = str(match.lastgroup), match.end()
            text = match[kind][1:-1] if kind in ("text", "column") else match[kind]
            if kind == "sign" or (kind == "word" and text.lower() in ("and", "or", "not", "in")):
                kind, text = "sign", _SYNONYMS.get(text, text.lower())
            elif kind == "word":
                kind = "truth" if text in ("True", "False", "TRUE", "FALSE") else "column"
            tokens.append(_Token(kind, text))
        return tokens

    def _take(self, *signs: str) -> str | None:
        if self._tokens and self._tokens[-1].kind == "sign" and self._tokens[-1].text in signs:
            return self._tokens.pop().text
        return None

    def _joined(self, word: str, depth: int) -> _Test:
        tests: list[_Test] = []
        while not tests or self._take(word):
            tests.append(self._joined("and", depth) if word == "or" else self._clause(depth))
        combine: Any = np.any if word == "or" else np.all
        return lambda: combine([test() for test in tests], axis=0)

    def _clause(self, depth: int) -> _Test:
        if depth > _MOST_DEPTH:
            self._stop("it is nested too deeply")
        if self._take("not"):
            inner = self._clause(depth + 1)
            return lambda: ~inner()
        if self._take("("):
            test = self._joined("or", depth + 1)
            if not self._take(")"):
                self._stop("a bracket is not closed")
            return test
        left = self._operand()
        if sign := self._take("in", "not"):
            if sign == "not" and not self._take("in"):
                self._stop('"not" is out of place')
            options = [self._comparison(left, "==", item) for item in self._list()]
            return lambda: np.any([option() for option in options], axis=0) ^ (sign == "not")
        links = []
        while sign := self._take("==", "!=", *_ORDERS):
            links.append(self._comparison(left, sign, right := self._operand()))
            left = right
        if not links and left.kind != "column":
            self._stop(f"{quote(left.text)} is compared with nothing")
        if not links:
            return lambda: self._truth(self._columns[left.text]) == 1
        return lambda: np.all([link() for link in links], axis=0)

    def _operand(self) -> _Token:
        if not self._tokens:
            self._stop("it ends too soon")
        if self._tokens[-1].kind == "sign":
            self._stop(f"{quote(self._tokens[-1].text)} is out of place")
        return self._tokens.pop()

    def _list(self) -> list[_Token]:
        if not (opening := self._take("(", "[")):
            self._stop("in takes a list, such as [1, 2]")
        items, closing = [self._operand()], ")" if opening == "(" else "]"
        while not self._take(closing):
            if not self._take(","):
                self._stop("a list is not closed")
            if self._take(closing):
                break
            items.append(self._operand())
        return items

    def _comparison(self, left: _Token, sign: str, right: _Token) -> _Test:
        if left.kind != "column":
            if right.kind != "column":
                self._stop(f"neither {quote(left.text)} nor {quote(right.text)} is a column")
            left, sign, right = right, sign.translate(str.maketrans("<>", "><")), left

        def test() -> np.ndarray:
            ours, theirs = self._sides(self._columns[left.text], right, sign in _ORDERS)
            known = ~(pd.isna(ours) | pd.isna(theirs))
            met = np.zeros(len(ours), bool)
            met[known] = _ORDERS.get(sign, operator.eq)(ours[known], theirs[known])
            return ~met if sign == "!=" else met

        return test

    def _sides(self, column: Column, other: _Token, ordered: bool) -> list[np.ndarray]:
        """Both sides as numbers, or both as text."""
        ours: Any = column.texts.to_numpy(object)
        theirs: Any = clean(other.text)
        numeric = bool(column.numbers.count()) and (ordered or not column.is_label)
        if other.kind == "column":
            second = self._columns[other.text]
            theirs = second.texts.to_numpy(object)
            if numeric and second.numbers.count() and (ordered or not second.is_label):
                ours, theirs = self._numbers(column, ordered), self._numbers(second, ordered)
        elif other.kind == "truth":
            ours, theirs = self._truth(column), float(fold(other.text) == "true")
        elif other.kind == "number" and (numeric or ordered):
            ours, theirs = self._numbers(column, ordered), float(other.text)
        elif other.kind == "number" and set(column.texts.dropna().map(fold)) <= {"true", "false"}:
            ours, theirs = self._truth(column), float(other.text)
        elif ordered and numeric:
            self._stop(f"{quote(column.name)} holds numbers, and {quote(theirs)} is in quotes")
        elif theirs in ("", "NA"):
            ours, theirs = column.texts.fillna("").isin(["", theirs]).to_numpy(), True
        elif not ordered:
            self._check_label(column, theirs)
        return [ours, np.broadcast_to(np.asarray(theirs, dtype=ours.dtype), ours.shape)]

    def _numbers(self, column: Column, ordered: bool) -> np.ndarray:
        words = column.texts[column.numbers.isna()].dropna()
        words = words[[not is_missing(word) for word in words]]
        if ordered and len(words):
            seen = f"Column {quote(column.name)} holds text, such as {quote(words.iloc[0])}"
            if not column.numbers.count():
                raise DataError(f"{seen}, so {self.keyword}= cannot compare it with a number.")
            self._notes.warn(
                f"{seen}, in {name_rows(words.index)}. For {self.keyword}=, that is neither "
                "smaller nor larger than a number; missing= marks it as a missing value."
            )
        return column.numbers.to_numpy()

    def _truth(self, column: Column) -> np.ndarray:
        texts = column.texts.dropna().map(fold)
        truth = texts.map({"true": 1.0, "false": 0.0, "1": 1.0, "0": 0.0}).astype(float)
        if truth.isna().any():
            self._stop(f"{quote(column.name)} does not hold true or false")
        return truth.reindex(column.texts.index).to_numpy()

    def _check_label(self, column: Column, text: str) -> None:
        """A slip in a label would keep or drop rows unseen."""
        held = list(column.texts.dropna().unique())
        if text in held:
            return
        sentence = f"{self.keyword}= names {quote(text)}, which is not in {quote(column.name)}."
        alike = [x for x in held if fold(x) == fold(text)]
        if not re.search(r"\d", text):
            alike += difflib.get_close_matches(text, held[:1000], 1, 0.8)
        if alike:
            self._notes.warn(f"{sentence} That column has {quote(alike[0])}.")
        else:
            self._notes.add(sentence)
