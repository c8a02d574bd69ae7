"""A folder of results that appears whole or not at all, and never replaces earlier ones unasked."""

import json
import math
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from bayespred.errors import BayespredError

RECORD = "results.json"


def _plain(value: Any) -> Any:
    if hasattr(value, "columns"):
        value = value.to_dict("records")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        # JSON has neither, and an unbounded limit must not be taken for a missing one.
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def as_json(record: Mapping[str, Any]) -> str:
    return json.dumps(_plain(record), indent=2, default=str, allow_nan=False)


def earlier_record(folder: Path) -> dict[str, Any]:
    """What an earlier run wrote of itself in `folder`, or nothing."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and "command" in record else {}


def require_free(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise BayespredError(f"{folder} is a file. Name a folder.")
    if not overwrite and folder.exists() and any(folder.iterdir()):
        raise BayespredError(
            f"{folder} is not empty. Choose another folder, or pass overwrite=True to replace the "
            "earlier results in it."
        )


def _publish(staging: Path, folder: Path, names: list[str]) -> None:
    # Whatever an earlier run left would pass for part of this one. Other files are the user's.
    listed = earlier_record(folder).get("files", [])
    for path in list(folder.glob("*")) + list(folder.glob("*/*")) if listed else []:
        if path.relative_to(folder).as_posix() in listed and path.is_file():
            path.unlink()
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(staging / name, folder / name)


def hidden_path(parent: Path) -> Path:
    return parent / f".bayespred-{uuid.uuid4().hex}.part"


@contextmanager
def _scratch(parent: Path) -> Iterator[Path]:
    path = hidden_path(parent)
    try:
        yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)


@contextmanager
def staged(
    folder: Path,
    overwrite: bool,
    record: dict[str, Any],
    scratch: Callable[[Path], AbstractContextManager[Path]] = _scratch,
    protect: Callable[[Callable[[], None]], None] = lambda action: action(),
) -> Iterator[Path]:
    """A hidden folder whose files, with `record` as it then stands, move to `folder` at the end.

    `scratch` names that folder and clears it away, and `protect` runs the move.
    """
    require_free(folder, overwrite)
    # On the destination's disk, so that a move is atomic, and so that a folder that cannot be
    # written is found out before the fit.
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with scratch(nearest) as staging:
        try:
            staging.mkdir()
        except OSError as error:
            raise BayespredError(
                f"Cannot write to {folder} ({error.strerror}). Choose another folder."
            ) from None
        yield staging
        files = (path for path in staging.rglob("*") if path.is_file())
        names = sorted(path.relative_to(staging).as_posix() for path in files)
        record |= {"folder": str(folder), "files": names}
        (staging / RECORD).write_text(as_json(record), encoding="utf-8")
        protect(lambda: _publish(staging, folder, [*names, RECORD]))
