"""Output that appears whole or not at all, and never replaces earlier results unasked."""

import glob
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayespred.cli import interrupts
from bayespred.cli.console import as_json, say
from bayespred.errors import BayespredError

RECORD = "results.json"


def default_folder(source: Path) -> Path:
    return Path(f"{source.stem}-results")


def earlier_record(folder: Path) -> dict[str, Any]:
    """What an earlier run wrote of itself in `folder`, or nothing."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and "command" in record else {}


def require_free(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise BayespredError(f"{folder} is a file. Name a folder with --out.")
    if not overwrite and folder.exists() and any(folder.iterdir()):
        raise BayespredError(
            f"{folder} is not empty. Choose another folder with --out, or pass --overwrite to "
            "replace the earlier results in it."
        )


@contextmanager
def _scratch(parent: Path) -> Iterator[Path]:
    path = parent / f".bayespred-{uuid.uuid4().hex}.part"
    with interrupts.removing(parent, glob.escape(path.name)):
        yield path


def _publish(staging: Path, folder: Path, names: list[str]) -> None:
    # Whatever an earlier run left would pass for part of this one. Other files are the user's.
    listed = earlier_record(folder).get("files", [])
    for path in list(folder.glob("*")) + list(folder.glob("*/*")) if listed else []:
        if path.relative_to(folder).as_posix() in listed and path.is_file():
            path.unlink()
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(staging / name, folder / name)


@contextmanager
def results_folder(folder: Path, overwrite: bool, record: dict[str, Any]) -> Iterator[Path]:
    """A hidden folder whose files, with `record` as it then stands, move to `folder` at the end."""
    require_free(folder, overwrite)
    # On the destination's disk, so that a move is atomic, and so that a folder that cannot be
    # written is found out before the fit.
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with _scratch(nearest) as staging:
        try:
            staging.mkdir()
        except OSError as error:
            raise BayespredError(
                f"Cannot write to {folder} ({error.strerror}). Choose another folder with --out."
            ) from None
        yield staging
        files = (path for path in staging.rglob("*") if path.is_file())
        names = sorted(path.relative_to(staging).as_posix() for path in files)
        record |= {"folder": str(folder), "files": names}
        (staging / RECORD).write_text(as_json(record), encoding="utf-8")
        interrupts.uninterrupted(lambda: _publish(staging, folder, [*names, RECORD]))
    say(f"Wrote {folder / 'report.html' if 'report.html' in names else folder}")


@contextmanager
def results_file(path: Path, overwrite: bool) -> Iterator[Path]:
    if path.exists() and not overwrite:
        raise BayespredError(f"{path} exists. Choose another name with --out, or pass --overwrite.")
    if path.is_dir() or not path.parent.is_dir():
        raise BayespredError(f"Cannot write {path}. Give --out a file in a folder that exists.")
    with _scratch(path.parent) as temporary:
        yield temporary
        os.replace(temporary, path)
    say(f"Wrote {path}")
