"""Files packed with gzip, bzip2 or xz, which R also uses for its own."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any

from bayespred.data.limits import MAX_BYTES
from bayespred.errors import DataError

_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MOST_LAYERS = 2  # an R file, packed once more


def unpack(data: bytes) -> bytes:
    """The content, read no further than the limit on a file's size."""
    for layer in range(_MOST_LAYERS + 1):
        opener = next((x for magic, x in _OPENERS.items() if re.match(magic, data)), None)
        if opener is None:
            return data
        if layer == _MOST_LAYERS:
            break
        try:
            with opener(io.BytesIO(data)) as stream:
                data = stream.read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise DataError(
                f"The compressed file is damaged ({error}). Copy or save it again."
            ) from None
        if len(data) > MAX_BYTES:
            raise DataError(
                f"The file unpacks to over the limit of {MAX_BYTES // 10**6} MB. Save the table "
                "of trials alone."
            )
    raise DataError("The file was compressed several times over. Unpack it first.")
