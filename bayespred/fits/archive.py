"""The saved-fit format: one netCDF file of ArviZ groups, and one JSON record with a checksum."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespred.data.trials import Trials
from bayespred.errors import DataError
from bayespred.model.model import Model

FORMAT_VERSION = 1
_RECORD = "bayespred"


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A temporary path beside `path`, which replaces it only if the block completes."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def _plain(value: Any) -> Any:
    if value is None or (np.ndim(value) == 0 and pd.isna(value)):
        return None
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float | str) else str(value)


def _encode_column(name: Any, column: pd.Series) -> dict[str, Any]:
    encoded = {"name": _plain(name), "values": [_plain(value) for value in column]}
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [_plain(level) for level in column.cat.categories]
        return encoded | {"type": "category", "levels": levels, "ordered": bool(column.cat.ordered)}
    return encoded | {"type": str(column.dtype) if column.dtype.kind in "iufbmM" else "text"}


def _decode_column(encoded: dict[str, Any]) -> pd.Series:
    if encoded["type"] == "category":
        return pd.Series(pd.Categorical(encoded["values"], encoded["levels"], encoded["ordered"]))
    return pd.Series(
        encoded["values"], dtype=None if encoded["type"] == "text" else encoded["type"]
    )


def _checksum(text: bytes, groups: dict[str, xr.Dataset]) -> str:
    digest = hashlib.sha256(text)
    for _, group in sorted(groups.items()):
        for name in sorted(map(str, group.variables)):
            values = group[name].to_numpy()
            digest.update(name.encode())
            if values.dtype.kind in "OUT":
                digest.update(json.dumps([str(value) for value in values.ravel()]).encode())
            else:
                digest.update(values.astype("<f8").tobytes())
    return digest.hexdigest()


def write_archive(
    path: str | PathLike,
    method: str,
    model: Model,
    trials: Trials,
    groups: dict[str, xr.Dataset],
    record: dict,
    overwrite: bool,
) -> None:
    path = Path(path)
    if path.exists() and not overwrite:
        raise DataError(f"{path} exists already. Choose another name, or pass overwrite=True.")
    columns = [_encode_column(name, column) for name, column in trials.frame.items()]
    table = {
        "columns": columns,
        "replaced": trials.replaced,
        "series": trials.series,
        "notes": trials.notes,
    }
    text = json.dumps(
        {"method": method, "model": model.to_toml(), "trials": table, "record": record}
    ).encode()
    attributes = {"format_version": FORMAT_VERSION, "sha256": _checksum(text, groups)}
    everything = groups | {
        _RECORD: xr.Dataset({"json": ("byte", np.frombuffer(text, np.uint8))}, attrs=attributes)
    }
    encoding = {
        f"/{name}": {
            variable: {"zlib": True, "complevel": 1}
            for variable, item in group.items()
            if item.size > 1000
        }
        for name, group in everything.items()
    }
    tree = xr.DataTree.from_dict(everything)
    tree.attrs = {"format": "bayespred fit", "format_version": FORMAT_VERSION}
    try:
        with atomically(path) as temporary:
            tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise DataError(
            f"Cannot write {path} ({reason}). The fit is unchanged: save it elsewhere."
        ) from None


def read_archive(path: str | PathLike) -> tuple[str, str, Trials, dict[str, xr.Dataset], dict]:
    """The method, the model as TOML, the trials, the groups and the record."""
    if not Path(path).is_file():
        raise DataError(f"There is no file {path}. Give the path of a fit written by fit.save.")
    damaged = DataError(
        f"{path} is damaged, or was not written by fit.save. Restore it from a copy, or fit again."
    )
    try:
        # Loaded whole and closed, so that the file can be overwritten.
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            version = int(tree.attrs["format_version"])
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    except Exception:  # HDF5 reports damage with many kinds of error
        raise damaged from None
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade bayespred."
        )
    stored = groups.pop(_RECORD, xr.Dataset())
    text = stored["json"].to_numpy().tobytes() if "json" in stored else b""
    if stored.attrs.get("sha256") != _checksum(text, groups):
        raise damaged
    document = json.loads(text)
    table = document["trials"]
    frame = pd.DataFrame(
        {column["name"]: _decode_column(column) for column in table.pop("columns")}
    )
    groups = {name: group.drop_encoding() for name, group in groups.items()}
    return document["method"], document["model"], Trials(frame, **table), groups, document["record"]
