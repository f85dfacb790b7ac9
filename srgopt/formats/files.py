"""Reading and writing files: the one place that decodes, and the one place that writes."""

import codecs
import hashlib
import json
import os
import re
import stat
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from srgopt.system.errors import InputError
from srgopt.system.limits import MAX_FILE_BYTES, check_size

PathLike = str | os.PathLike[str]

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PLAIN_NAME = re.compile(r"[a-z0-9]([a-z0-9_.+=-]{0,78}[a-z0-9])?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?")


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a regular file of at most `limit` bytes."""
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError.at(path, "", f"this is {kind}, not a file")
        check_size(status.st_size, limit, "bytes", path)
        return Path(path).read_bytes()
    except FileNotFoundError:
        raise InputError.at(path, "", "there is no such file") from None
    except (OSError, ValueError) as error:
        raise InputError.at(path, "", f"cannot be read: {_reason(error)}") from None


def beside(file: PathLike, written: str) -> Path:
    """The path that a file names, relative to its folder, also as Windows would find it."""
    folder = Path(file).parent
    with suppress(OSError, ValueError, RuntimeError):
        if (folder / written).exists():
            return folder / written
        path = folder / Path(written.replace("\\", "/")).expanduser()
        if path.exists():
            return path
        alike = [x for x in path.parent.iterdir() if x.name.casefold() == path.name.casefold()]
        if len(alike) == 1:
            return alike[0]
    return folder / written


def read_text(path: PathLike, limit: int = MAX_FILE_BYTES) -> str:
    """A file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or else Windows-1252."""
    return decode(read_bytes(path, limit), path)[0]


def read_json(path: PathLike) -> Any:
    """The value in a JSON file."""
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError.at(
            path, f"line {error.lineno}", f"this is not JSON: {error.msg}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError.at(path, "", "this JSON is too deep or has too long a number") from None


def decode(data: bytes, path: PathLike) -> tuple[str, bool]:
    """The text of a file's content, and whether Windows-1252 had to be assumed."""
    declared, assumed = _evident_encoding(data), False
    try:
        text = data.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        if declared:
            cause = f"the file starts as {declared.upper()}, but is damaged or cut short here"
            raise InputError.at(path, f"byte {error.start}", cause) from None
        text, assumed = _with_legacy_bytes(data), True
    if "\0" in text:
        raise InputError.at(path, "", "this is not a text file")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), assumed


def _with_legacy_bytes(data: bytes) -> str:
    """UTF-8 where it is valid, and Windows-1252 elsewhere, as in a file that two editors saved."""
    legacy = bytes(range(128, 256)).decode("cp1252", errors="replace")
    return data.decode("utf-8", errors="surrogateescape").translate(dict(enumerate(legacy, 0xDC80)))


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or the zero bytes of unmarked UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def write_bytes(path: PathLike, data: bytes) -> None:
    """Write a file whole or not at all, and create the folders above it."""
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(data)
        draft.replace(target)
    except (OSError, ValueError) as error:
        raise InputError.at(path, "", f"cannot be written: {_reason(error)}") from None
    finally:
        with suppress(OSError, ValueError):
            draft.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text as `write_bytes` does."""
    write_bytes(path, text.encode("utf-8", errors="backslashreplace"))


def _reason(error: Exception) -> str:
    if isinstance(error, FileExistsError | NotADirectoryError):
        return "a part of the path is a file, not a folder"
    return (getattr(error, "strerror", None) or str(error)).lower()


def safe_name(name: str) -> str:
    """A harmless file name for a user's name. Distinct names differ by more than letter case.

    A plain lower-case name stays as it is. Any other ends in `~` and a digest of the name.
    """
    if _PLAIN_NAME.fullmatch(name) and not _WINDOWS_DEVICE.fullmatch(name):
        return name
    stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:60]
    digest = hashlib.sha256(name.encode("utf-8", errors="surrogatepass")).hexdigest()[:10]
    return f"{stem or 'name'}~{digest}"
