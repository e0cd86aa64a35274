"""The text of a user's file, and the library that its format needs."""

import bz2
import gzip
import importlib
import zlib
from pathlib import Path
from typing import Any

from pyomo_l0 import ModelError

# A few accents cannot tell code pages apart, so the Western one is the only candidate. Latin-1 takes any other byte.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_OPENERS: dict[str, Any] = {".bz2": bz2.open, ".gz": gzip.open}


def library(module: str, package: str, path: Path) -> Any:
    """Imports a module of the `data` extra, which is needed to read `path`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ModelError(f"reading {path} needs {package}: pip install {package}") from None


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def read_text(path: Path) -> str:
    """Returns the text of a plain or compressed file, with plain line ends."""
    from charset_normalizer import from_bytes

    try:
        with _OPENERS.get(path.suffix.lower(), open)(path, "rb") as file:
            decoded = from_bytes(file.read(), cp_isolation=_ENCODINGS, threshold=1).best()
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise ModelError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if decoded is None or "\0" in str(decoded):
        raise ModelError(f"{path} is not text in a known encoding; save it as CSV in UTF-8, or as xlsx")
    return str(decoded).replace("\r\n", "\n").replace("\r", "\n")
