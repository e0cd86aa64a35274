"""Data files as editors on any system save them, in the form in which Pyomo's DataPortal reads them."""

from __future__ import annotations

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import ModelError

_TEXT = (".dat", ".json", ".yaml", ".yml")


def _decoded(raw: bytes) -> str:
    is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


@contextmanager
def readable_copy(file: Path) -> Iterator[Path]:
    """Yields a copy in this system's encoding with a lower-case extension, as Pyomo needs. Errors name the original."""
    if file.suffix.lower() not in _TEXT:
        yield file
        return
    with TemporaryDirectory() as folder:
        copy = Path(folder, file.name).with_suffix(file.suffix.lower())
        try:
            copy.write_text("\n".join(_decoded(file.read_bytes()).splitlines()) + "\n", errors="backslashreplace")
        except OSError as error:
            raise ModelError(f"cannot read {file}: {error.strerror}") from None
        try:
            yield copy
        except ModelError as error:
            raise ModelError(str(error).replace(str(copy), str(file))) from None
