"""A file's bytes, unpacked if they are compressed, and never more of them than the limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

from covjax.data import limits
from covjax.errors import InputError

ZIP = b"PK\x03\x04"
_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_PIECE = 2**20
_UNPACKED = "bytes once unpacked"


def unpack(content: bytes, name: str) -> bytes:
    """What is inside gzip, bzip2, xz, or a zip of one file. Anything else stays as it is."""
    try:
        for mark, open_packed in _PACKINGS.items():
            if re.match(mark, content):
                _check_size(open_packed(io.BytesIO(content)), name)
                content = open_packed(io.BytesIO(content)).read()
                break
        return _unzip(content, name) if content.startswith(ZIP) else content
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{name}: cannot be unpacked; is it cut short? ({error})") from None
    except zipfile.BadZipFile as error:
        raise InputError(f"{name}: not a readable xlsx workbook or zip file ({error})") from None


def _check_size(stream: io.BufferedIOBase, name: str) -> None:
    """Count the bytes and keep none, since the size that a gzip file states may be false."""
    while stream.read(_PIECE):
        limits.check(name, stream.tell(), limits.FILE_BYTES, _UNPACKED)


def _unzip(content: bytes, name: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        limits.check(
            name, sum(member.file_size for member in members), limits.FILE_BYTES, _UNPACKED
        )
        if "[Content_Types].xml" in archive.namelist():
            return content  # a workbook
        files = [m for m in members if not m.is_dir() and not m.filename.startswith("__MACOSX")]
        if len(files) != 1:
            raise InputError(f"{name}: it holds {len(files)} files; unpack it, and name one")
        with archive.open(files[0]) as stream:
            inner = stream.read(files[0].file_size)
    if inner.startswith(ZIP):
        raise InputError(f"{name}: it holds a workbook or another zip file; unpack it first")
    return inner
