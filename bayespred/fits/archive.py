"""The saved-fit format: one netCDF file of ArviZ groups, and one JSON record with a checksum."""

import hashlib
import json
import os
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayespred.data.trials import Trials
from bayespred.engine.problem import Problem
from bayespred.errors import DataError
from bayespred.runtime.atomic_writes import atomically

FORMAT_VERSION = 2
_RECORD = "bayespred"


class Archive(NamedTuple):
    method: str
    model: str  # as TOML
    trials: Trials
    groups: dict[str, xr.Dataset]
    record: dict  # from format 2, its "formulas" hold what they learnt from the trials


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
    problem: Problem,
    groups: dict[str, xr.Dataset],
    record: dict,
    overwrite: bool,
) -> None:
    if not isinstance(path, str | PathLike):
        raise DataError(f'Give the name of a file, such as "fit.nc", not {path!r}.')
    path, trials = Path(path), problem.trials
    if path.exists() and not overwrite:
        raise DataError(f"{path} exists already. Choose another name, or pass overwrite=True.")
    columns = [_encode_column(name, column) for name, column in trials.frame.items()]
    document = {
        "method": method,
        "model": problem.model.to_toml(),
        "trials": {"columns": columns, **trials._keywords(), "notes": trials.notes},
        "record": record | {"formulas": problem.covariates.state},
    }
    text = json.dumps(document).encode()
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


def read_archive(path: str | PathLike) -> Archive:
    if not isinstance(path, str | PathLike) or not Path(path).is_file():
        raise DataError(f"There is no file {path}. Give the path of a fit written by fit.save.")
    damaged = DataError(
        f"{path} is damaged, or was not written by fit.save. Restore it from a copy, or fit again."
    )
    try:
        # Loaded whole and closed, so that the file can be overwritten. Given a path, xarray may
        # share a handle that is still open on an earlier file of that name.
        with open(path, "rb") as file, xr.open_datatree(file, engine="h5netcdf") as tree:
            version = int(tree.attrs["format_version"])
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    except PermissionError:
        raise DataError(f"Cannot read {path}. Check the file's permissions.") from None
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
    trials = Trials(frame, **table)
    return Archive(document["method"], document["model"], trials, groups, document["record"])
