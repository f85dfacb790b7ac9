"""Reading and writing files: the one place that decodes, and the one place that writes."""

import codecs
import hashlib
import json
import os
import re
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from srgopt.system.errors import Fault, InputError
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
ENCODING_VARIABLE = "SRGOPT_ENCODING"
_READ_AS_WESTERN = (
    "is not UTF-8 and is read as Windows-1252, which may change its names. For another code "
    'page, put encoding = "cp1250" or the like at the top of the scenario, or set '
    + ENCODING_VARIABLE
)
_READING: ContextVar[tuple[str | None, list[str]]] = ContextVar("reading")
"""The code page that the user states, and the files that were read with none."""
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
    """A file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or else a code page."""
    return decode(read_bytes(path, limit), path)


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


@contextmanager
def code_page(name: str | None = None) -> Iterator[list[str]]:
    """Within it, every reader takes text that is not Unicode to be in this code page.

    None keeps any that is stated already. When it ends, the list has a note on each file that was
    read with none stated.
    """
    notes: list[str] = []
    assumed: list[str] = []
    token = _READING.set((name or _READING.get((None, []))[0], assumed))
    try:
        yield notes
    except InputError as error:
        named = (
            file for file in dict.fromkeys(assumed) if any(x.file == file for x in error.faults)
        )
        if hints := [Fault(file, "", f"it {_READ_AS_WESTERN}") for file in named]:
            raise InputError([*error.faults, *hints]) from None
        raise
    finally:
        _READING.reset(token)
    notes += (f"{Path(file).name} {_READ_AS_WESTERN}." for file in dict.fromkeys(assumed))


def check_encoding(name: object, file: PathLike, place: str) -> str:
    """The name, if it is that of a code page."""
    with suppress(LookupError, ValueError, TypeError):
        if isinstance(name, str) and b"\\n = 1.5".decode(name) == "\\n = 1.5":
            return name
    cause = f"{name!r:.60} is no code page; some are cp1250, cp1251, cp932, gbk and euc-kr"
    raise InputError.at(file, place, cause)


def decode(data: bytes, path: PathLike) -> str:
    """The text of a file's content. Unicode goes before any stated code page."""
    declared = _evident_encoding(data)
    try:
        text = data.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        if declared:
            cause = f"the file starts as {declared.upper()}, but is damaged or cut short here"
            raise InputError.at(path, f"byte {error.start}", cause) from None
        text = _in_code_page(data, path)
    if "\0" in text:
        raise InputError.at(path, "", "this is not a text file")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _in_code_page(data: bytes, path: PathLike) -> str:
    stated, assumed = _READING.get((None, []))
    if not stated and (variable := os.environ.get(ENCODING_VARIABLE)):
        stated = check_encoding(variable, "", ENCODING_VARIABLE)
    if not stated:
        assumed.append(str(path))
        return _with_legacy_bytes(data)
    try:
        return data.decode(stated)
    except UnicodeError as error:
        place = f"byte {error.start}" if isinstance(error, UnicodeDecodeError) else ""
        raise InputError.at(path, place, f"this is neither UTF-8 nor {stated}") from None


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


def write_bytes(path: PathLike, data: bytes | Iterable[bytes]) -> None:
    """Write a file whole or not at all, and create the folders above it."""
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as stream:
            stream.writelines([data] if isinstance(data, bytes) else data)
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
