"""Reading and writing the files of results."""

from __future__ import annotations

import csv
import io
import json
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import ModelError
from .stored import check_plain


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raises now what `write_whole` would raise after a long solve."""
    target = Path(path).resolve()
    if target.is_dir():
        raise ModelError(f"cannot write {path}: it is a folder")
    if target.exists() and not os.access(target, os.W_OK):
        raise ModelError(f"cannot write {path}: it is read-only")
    if not _is_stream(path):
        with _temporary_beside(path, target) as temporary:
            temporary.touch()


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """Returns whether the path is a device or pipe, which is written to and never replaced."""
    return Path(path).exists() and not Path(path).is_file() and not Path(path).is_dir()


@contextmanager
def _temporary_beside(path: str | os.PathLike[str], target: Path) -> Iterator[Path]:
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}.tmp")
    try:
        yield temporary
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Writes a file atomically, which leaves either the complete new file or the old one."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    target = Path(path).resolve()
    with _temporary_beside(path, target) as temporary:
        if _is_stream(path):
            Path(path).write_bytes(data)
            return
        temporary.write_bytes(data)
        if target.is_file():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)


def as_json(stored: dict[str, Any]) -> str:
    return json.dumps(stored, indent=1, allow_nan=False) + "\n"


def as_csv(header: list[str], rows: Iterable[list[Any]]) -> str:
    def cell(item: Any) -> Any:
        # A spreadsheet would run such text as a formula.
        return "'" + item if isinstance(item, str) and item.lstrip(" ").startswith(tuple("=+-@\t\r")) else item

    text = io.StringIO()
    csv.writer(text).writerows([cell(item) for item in row] for row in (header, *rows))
    return text.getvalue()


def read_json(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Returns the object in a JSON file, or raises a ModelError that names the file."""
    try:
        stored = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    except RecursionError:
        raise ModelError(f"{path} is damaged or not JSON: it is nested too deeply") from None
    except ValueError as error:
        raise ModelError(f"{path} is damaged or not JSON: {error}") from None
    if not isinstance(stored, dict):
        raise ModelError(f"{path} must hold a JSON object, not a {type(stored).__name__}")
    check_plain(stored, str(path))
    return stored
