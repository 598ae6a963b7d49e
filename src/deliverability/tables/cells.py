"""From a file to its bytes or its text, however it was packed and encoded."""

import gzip
import io
import json
import lzma
import os
import re
import warnings
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ..common import DataWarning, InputError, listed

MAX_BYTES = 300_000_000  # cells take about fifteen times the file in memory
ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_DAMAGED = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)
_LITTER = re.compile(r"/$|(^|/)(\.[^./]|~\$|__MACOSX|Thumbs\.db)")
_BINARY = re.compile(rb"[\0-\x08\x0e-\x19]")  # control characters, which no one types
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{4}|[\ufffd¨¹¼½¾¸¶¦¥¤¬¯]|[ÂÃ][\x80-\xbf]|\w³\w")
_CURE = "Save it as xlsx or CSV, with no password. Unpack it first, unless it is gzip or ZIP."
_ADVICE = "pass encoding= (such as 'cp1250') to dv.read_case, dv.read_table or dv.read_domain"


class Usual(str):
    """A decimal mark or an encoding for a whole case. It yields to what one of its files shows."""


class File(NamedTuple):
    """A file, or a member of an archive, unpacked."""

    name: str
    raw: bytes


def check_file(path: Path) -> None:
    """Refuse a missing or oversized file before reading it."""
    if os.path.isdir(path):
        raise InputError(f"{path}: a folder, where a file is wanted")
    if not os.path.isfile(path):
        raise InputError(f"{path}: no such file")
    _check_size(path, path.stat().st_size)


def _check_size(path: Path, size: int, state: str = "") -> None:
    if size > MAX_BYTES:
        limit = f"{state}it is past the limit of {MAX_BYTES / 1e6:.0f} MB"
        raise InputError(f"{path.name}: {limit}. Split the file, or pass a DataFrame.")


def unpack(path: Path, wanted: str | None = None) -> list[File]:
    """The file itself, or all that its gzips and ZIPs hold. A workbook stays whole.

    Of a ZIP with a member called `wanted`, the others are left packed.
    """
    check_file(path)
    try:
        waiting = [File(path.name, path.read_bytes())]
    except OSError as error:
        message = f"{path}: cannot be read ({error.strerror}). Is it open in another program?"
        raise InputError(message) from None
    files, size = [], 0
    while waiting:
        file = waiting.pop(0)
        try:
            inner, size = _open(file, wanted, size)
        except (*_DAMAGED, zipfile.BadZipFile) as error:
            message = f"{file.name}: not an xlsx workbook or a whole archive ({error})"
            raise InputError(message) from None
        _check_size(path, size, "unpacked, ")
        if inner is None:
            files.append(file)
        else:
            waiting = inner + waiting
    return files


def _open(file: File, wanted: str | None, size: int) -> tuple[list[File] | None, int]:
    """What is packed in a file, if anything, and the count of bytes unpacked, which was `size`."""
    if file.raw.startswith(_GZIP):
        with gzip.open(io.BytesIO(file.raw)) as packed:
            raw = packed.read(MAX_BYTES + 1)
        return [File(file.name, raw)], size + len(raw)
    if not file.raw.startswith(ZIP):
        return None, size
    with zipfile.ZipFile(io.BytesIO(file.raw)) as archive:
        members = [m for m in archive.infolist() if not _LITTER.search(m.filename)]
        members = [m for m in members if is_called(m.filename, wanted)] or members
        size += sum(member.file_size for member in members)  # zipfile unpacks no more than this
        if size > MAX_BYTES or {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return None, size
        return [File(member.filename, archive.read(member)) for member in members], size


def is_called(member: str, name: str | None) -> bool:
    """Whether a member of an archive has this name, with or without its folder."""
    return name in (member, PurePosixPath(member).name)


def read_file(path: Path) -> File:
    """A file's content, unpacked if it is a gzip, or a ZIP of one file."""
    files = unpack(path)
    if len(files) != 1:
        names = listed(file.name for file in files)
        raise InputError(f"{path.name}: holds {len(files)} files, not one ({names}). Unpack it.")
    return File(path.name, files[0].raw)


def read_text(path: Path, encoding: str | None = None, advice: str = _ADVICE) -> str:
    """A file's text. `advice` is what a user can do about an encoding that is not recognised.

    >>> _ = Path("names.txt").write_text("Liège", encoding="utf-16")
    >>> read_text(Path("names.txt"))
    'Liège'
    """
    return decode(read_file(path), encoding, advice)


def decode(file: File, encoding: str | None = None, advice: str = _ADVICE) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as Windows-1252 with a warning."""
    name, raw = file
    if (shown := json.detect_encoding(raw)) != "utf-8":  # by a mark, or by the zeros of UTF-16
        encoding = shown
    elif isinstance(encoding, Usual) and raw.decode(errors="ignore").encode() == raw:
        encoding = None
    try:
        text = raw.decode(encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a")
    except (ValueError, LookupError, TypeError) as error:
        if encoding:
            raise InputError(f"{name}: not text in {encoding} ({error})") from None
        text = _western(file, advice)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, line {line}: holds a NUL byte, so it is not plain text. {_CURE}")
    return text


def _western(file: File, advice: str) -> str:
    """Windows-1252, the usual code page, unless it gives what no such language would write."""
    if _BINARY.search(file.raw):
        raise InputError(f"{file.name}: neither text nor xlsx. {_CURE}")
    text = file.raw.decode("cp1252", errors="replace")
    if odd := _NOT_WESTERN.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        problem = "neither UTF-8 nor Windows-1252 throughout"
        raise InputError(f"{file.name}, line {line}: {problem}. To mend that, {advice}.")
    words = dict.fromkeys(word for word in re.split(r"[\s,;]+", text) if not word.isascii())
    said = f"{file.name} is not UTF-8 and was read as Windows-1252, which gives {listed(words, 4)}"
    warnings.warn(f"{said}. If that is misspelt, {advice}.", DataWarning, stacklevel=2)
    return text
