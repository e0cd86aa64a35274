"""Data files as editors on any system save them, in the form in which Pyomo's DataPortal reads them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from charset_normalizer import from_path

from ..errors import ModelError

_TEXT = (".dat", ".json", ".yaml", ".yml")
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]  # a few accents cannot tell all code pages apart


@contextmanager
def _pyomo_reading_utf8() -> Iterator[None]:
    """Pyomo opens a data file in the system's encoding, and has no argument for another."""
    with ExitStack() as patches:
        for module in ("pyomo.dataportal.parse_datacmds", "pyomo.dataportal.plugins.json_dict"):
            patches.enter_context(patch(f"{module}.open", partial(open, encoding="utf-8"), create=True))
        yield


@contextmanager
def readable_copy(file: Path) -> Iterator[Path]:
    """Yields a copy in UTF-8 with a lower-case extension, as Pyomo needs. Errors name the original."""
    if file.suffix.lower() not in _TEXT:
        yield file
        return
    with TemporaryDirectory() as folder:
        copy = Path(folder, file.name).with_suffix(file.suffix.lower())
        try:
            text = from_path(file, cp_isolation=_ENCODINGS, threshold=1).best()
            if text is None:
                raise ModelError(f"{file} is not text in a known encoding; save it in UTF-8")
            copy.write_text("\n".join(str(text).splitlines()) + "\n", encoding="utf-8")
        except OSError as error:
            raise ModelError(f"cannot read {file}: {error.strerror}") from None
        try:
            with _pyomo_reading_utf8():
                yield copy
        except ModelError as error:
            raise ModelError(str(error).replace(str(copy), str(file))) from None
