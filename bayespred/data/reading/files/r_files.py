"""Data frames from R's .rda, .RData and .rds files. Nothing in them is run."""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayespred.data.limits import MAX_CELLS, MAX_ROWS, check_size
from bayespred.data.notes import Notes, quote
from bayespred.data.reading.files.sheets import choose_sheet
from bayespred.errors import DataError

_WORKSPACE = re.compile(rb"RD[XAB][23]\r?\n")
_OBJECT = re.compile(rb"X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")


def is_r_file(data: bytes) -> bool:
    return bool(_WORKSPACE.match(data) or _OBJECT.match(data))


def read_r_frame(
    data: bytes, sheet: str | int | None, encoding: str | None, notes: Notes
) -> pd.DataFrame:
    """One data frame of an unpacked file. The other objects are not converted."""
    import rdata  # slow to import

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes, such as tibbles, that do not matter
            parsed = rdata.parser.parse_data(data, altrep_constructor_dict=_bounded_expansions())
            convert = partial(
                rdata.conversion.convert,
                default_encoding=encoding or parsed.extra.encoding or "utf-8",
            )
            frames = dict(_frames(parsed.object, "", convert))
            if not frames:
                raise DataError("The R file holds no data frame. Save the trials as one.")
            name = choose_sheet(list(frames), sheet, lambda name: True, "data frame")
            frame = _to_frame(frames[name], convert, notes)
    except DataError:
        raise
    except Exception as error:  # rdata has no error of its own, and damage can raise any
        raise DataError(
            f"The R file cannot be read ({quote(error)}). Save the data frame alone with "
            "saveRDS, or with write.csv."
        ) from None
    if name:
        notes.add(f"Data frame {quote(name)} was read.")
    return frame


def _bounded_expansions() -> dict[bytes, Callable[[Any], Any]]:
    """R stores 1:1e9 in a few bytes. A vector that long gets its length here, but no memory."""
    from rdata.parser import DEFAULT_ALTREP_MAP

    total = 0

    def expand(kind: bytes, state: Any) -> Any:
        nonlocal total
        compact = kind.startswith(b"compact")
        length = int(state.value[0]) if compact else len(state.value[0].value)
        if length <= MAX_ROWS:
            total += max(length, 0)
            if total > MAX_CELLS:
                raise DataError(
                    f"The R file is over the limit of {MAX_CELLS:,} cells. Save the data frame "
                    "alone."
                )
            return DEFAULT_ALTREP_MAP[kind](state)
        return (state if compact else state.value[0]).info, np.broadcast_to(0.0, length)

    lazy = (b"compact_intseq", b"compact_realseq", b"deferred_string")
    return {**DEFAULT_ALTREP_MAP, **{kind: partial(expand, kind) for kind in lazy}}


def _pairs(node: Any, convert: Callable[[Any], Any]) -> dict[str, Any]:
    """A pair list, which is how R stores attributes and the objects of a workspace."""
    found = {}
    while node is not None and node.info.type.name == "LIST":
        found[str(convert(node.tag))], node = node.value
    return found


def _texts(node: Any, attribute: str, convert: Callable[[Any], Any]) -> list[str]:
    value = _pairs(node.attributes, convert).get(attribute)
    return [] if value is None else [str(text) for text in convert(value)]


def _frames(node: Any, name: str, convert: Callable[[Any], Any]) -> Iterator[tuple[str, Any]]:
    """Each data frame, with those inside plain lists named as in R."""
    if node.info.type.name == "LIST" and not name:
        for key, item in _pairs(node, convert).items():
            yield from _frames(item, key, convert)
    elif node.info.type.name == "VEC":
        classes = _texts(node, "class", convert)
        if "data.frame" in classes:
            yield name, node
        elif set(classes) <= {"list"}:
            keys = _texts(node, "names", convert) or [""] * len(node.value)
            for place, (key, item) in enumerate(zip(keys, node.value, strict=True), 1):
                key = key if key and keys.count(key) == 1 else f"[[{place}]]"
                yield from _frames(item, f"{name}${key}" if name else key, convert)


def _to_frame(node: Any, convert: Callable[[Any], Any], notes: Notes) -> pd.DataFrame:
    names, columns = [], []
    for name, column in zip(_texts(node, "names", convert), node.value, strict=True):
        plain = column.info.type.name in ("LGL", "INT", "REAL", "STR")
        if not plain or "dim" in _pairs(column.attributes, convert):
            notes.add(f"Column {quote(name)} is a list or a matrix, and was left out.")
            continue
        check_size(len(column.value), len(node.value), heading=0)
        names.append(name)
        columns.append(_to_column(column, convert))
    return pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)


def _to_column(node: Any, convert: Callable[[Any], Any]) -> pd.Series:
    classes = _texts(node, "class", convert)
    if "factor" in classes:
        return pd.Series(convert(node))
    if node.info.type.name == "STR":
        values = [convert(text) for text in node.value]
        if any(isinstance(text, bytes) for text in values):
            raise DataError('The R file has text in another encoding. Try encoding="cp1252".')
        return pd.Series(values, dtype=object)
    if "integer64" in classes:
        whole = node.value.view(np.int64)
        return pd.Series(np.ma.masked_equal(whole, np.iinfo(np.int64).min).tolist(), dtype=object)
    column = pd.Series(node.value.tolist(), dtype=object)
    if "Date" in classes or "POSIXct" in classes:
        return pd.to_datetime(column.astype(float), unit="D" if "Date" in classes else "s")
    if "hms" in classes:
        return (
            pd.to_timedelta(column.astype(float), unit="s").astype(str).str.removeprefix("0 days ")
        )
    return column
