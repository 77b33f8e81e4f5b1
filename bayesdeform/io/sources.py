"""From paths to bytes, and from bytes to UTF-8."""

import bz2
import codecs
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..data.text import listing, option
from ..errors import InputError
from ..files import local
from .limits import MAX_BYTES, STRETCH_BYTES, check_bytes
from .options import ReadOptions

_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
}
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
# UTF-32's marks begin with UTF-16's, so they go first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{n}" for n in (*range(1250, 1258), 932, 949, 950)] + ["gb18030"]
# Read as Western European, other scripts show as runs of accents, or as symbols inside words.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|[A-Za-z][\xa3\xa5\xb3\xb9\xbf\x9c\x9f][a-z]|[\x81\x8d\x8f\x90\x9d]"
)


def is_path(source: object) -> bool:
    """Say whether ``source`` names a file."""
    return isinstance(source, str | os.PathLike)


def expand(source: Any, station_list: Any = None) -> Iterator[Any]:
    """Yield each source in a list, a folder or a pattern, other than the station list."""
    if isinstance(source, list | tuple | Iterator) and not hasattr(source, "read"):
        for item in source:
            yield from expand(item, station_list)
        return
    if not is_path(source):
        yield source
        return
    path = local(source)
    # Folders that exist are meant as they are spelled, whatever brackets their names hold.
    root = next((folder for folder in path.parents if folder.is_dir()), path)
    pattern = str(path.relative_to(root))
    if path.is_dir():
        found = [p for p in path.iterdir() if not p.name.lower().startswith((".", "~$", "readme"))]
    elif not path.exists() and glob.has_magic(pattern):
        found = [root / name for name in glob.glob(pattern, root_dir=root, recursive=True)]
    else:
        yield source
        return
    skip = local(station_list).resolve() if is_path(station_list) else None
    if not (files := sorted(p for p in found if p.is_file() and p.resolve() != skip)):
        raise InputError(f"There are no files of observations in {source}.")
    yield from files


def name_of(source: Any) -> str:
    """Return the short name by which messages refer to a file."""
    name = source if is_path(source) else getattr(source, "name", None)
    return Path(str(name)).name if is_path(name) else "the file"


def read_bytes(source: Any) -> bytes:
    """Read a path or an open file, unpacked if it is gzip, bzip2, xz or a zip of one file."""
    name = name_of(source)
    if not is_path(source):
        data = _drain(source, name)
    elif "://" in str(source):
        raise InputError(f"{source} is an address. Download the file first, or use fetch_ghcn.")
    else:
        with local(source).open("rb") as file:
            check_bytes(name, os.fstat(file.fileno()).st_size)
            data = _drain(file, name)
    try:
        return _unpack(data, name)
    except InputError:
        raise
    except _DAMAGE as e:
        raise InputError(f"{name} cannot be unpacked ({e}). Is it damaged or cut short?") from None


def _drain(file: IO[Any], name: str, packed: io.BytesIO | None = None) -> bytes:
    """Read to the end. ``packed`` is what ``file`` unpacks, and shows how much it has used."""
    buffer, size = io.BytesIO(), len(packed.getvalue()) if packed else None
    written, used = 0, 0
    while chunk := file.read(1 << 22):
        buffer.write(chunk.encode() if isinstance(chunk, str) else chunk)
        check_bytes(name, buffer.tell(), size)
        if packed and buffer.tell() - written > STRETCH_BYTES:
            check_bytes(name, buffer.tell() - written, packed.tell() - used)
            written, used = buffer.tell(), packed.tell()
    return buffer.getvalue()


def _check_stated_size(data: bytes, name: str) -> None:
    """A gzip file ends with its size, which deflating cannot have shrunk over 1,032 times."""
    stated = int.from_bytes(data[-4:], "little")
    if data.startswith(b"\x1f\x8b") and MAX_BYTES < stated <= 1032 * len(data):
        raise InputError(
            f"{name} is cut short, or unpacks to more than the limit of {MAX_BYTES / 1e9:g} GB for "
            "one file. Fetch it again, or split it into several."
        )


def _unpack(data: bytes, name: str) -> bytes:
    for magic, unpacker in _UNPACKERS.items():
        if data.startswith(magic):
            packed = io.BytesIO(data)
            _check_stated_size(data, name)
            return _drain(unpacker(packed), name, packed)
    if not data.startswith(b"PK\x03\x04"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(name, sum(member.file_size for member in archive.infolist()), len(data))
        for member in archive.infolist():
            check_bytes(name, member.file_size, member.compress_size)
        members = [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX" not in m]
        if "xl/workbook.xml" in members:
            return data
        if len(members) != 1:
            raise InputError(
                f"{name} is an archive of {listing(members, 4)}. Unpack it and name the files "
                "you want; save a spreadsheet as .xlsx or CSV."
            )
        return _drain(archive.open(members[0]), name)


def as_utf8(data: bytes, name: str, options: ReadOptions) -> bytes:
    """Return text as UTF-8 with Unix line ends and no byte-order mark."""
    if not data.isascii() or b"\0" in data[:200]:
        encoding = _encoding(data, name, options)
        try:
            errors = "replace" if encoding == "utf-8" and not options.encoding else "strict"
            data = data.decode(encoding, errors).replace("\ufeff", "").encode()
        except UnicodeError:
            raise InputError(
                f"{name} is not valid {encoding}. Name its encoding with {option('encoding')}."
            ) from None
    if b"\0" in data:
        raise InputError(
            f"{name} has a zero byte, so it is not text; nor is it Excel (.xlsx), Parquet, "
            "NetCDF or a raster that GDAL reads. Is it damaged?"
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data or data.isspace():
        raise InputError(f"{name} is empty.")
    return data.rstrip(b"\x1a")


def _encoding(data: bytes, name: str, options: ReadOptions) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        # Other encodings are hardly ever valid UTF-8, so one file's option spares the other file.
        data.decode()
    except UnicodeDecodeError:
        return options.encoding or _code_page(data, name, options)
    return "utf-8"


def _code_page(data: bytes, name: str, options: ReadOptions) -> str:
    lenient = data[:1_000_000].decode(errors="replace")
    if 0 < 2 * lenient.count("\ufffd") < len(re.findall(r"[^\0-\x7f\ufffd]", lenient)):
        options.note("a few bytes are not UTF-8, and were read as \ufffd.", name)
        return "utf-8"
    encoding = "cp1252"
    if _NOT_WESTERN.search(data):
        from charset_normalizer import from_bytes

        cells = (cell for cell in re.split(rb"[\n\t,;]", data[:1_000_000]) if not cell.isascii())
        sample = b" ".join(dict.fromkeys(cells))
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    options.note(
        f"not UTF-8, so read as {encoding}. If names look wrong, set {option('encoding')}.", name
    )
    return encoding
