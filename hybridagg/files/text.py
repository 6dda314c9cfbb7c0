"""Reading a user's text file, whichever program saved it."""

import codecs
import stat
from os import PathLike
from pathlib import Path

from hybridagg.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 4096


def read_text(path: str | PathLike[str], max_bytes: int, encoding: str | None = None) -> str:
    """The text of a file, with every line ending turned into a line feed."""
    return decode(read_bytes(path, max_bytes), str(path), encoding)


def read_bytes(path: str | PathLike[str], max_bytes: int) -> bytes:
    """The content of a file or a pipe, refused if it is longer than `max_bytes`."""
    try:
        status = Path(path).stat()
        size = status.st_size
        if stat.S_ISDIR(status.st_mode):
            raise IsADirectoryError
        if size <= max_bytes:
            with Path(path).open("rb") as stream:
                data = stream.read(-1 if size else max_bytes + 1)  # A pipe has no size.
            size = len(data)
    except (OSError, ValueError) as error:
        raise _unreadable(error).at(str(path)) from None
    if size > max_bytes:
        cause = f"the file is larger than the limit of {max_bytes / 1e6:,.6g} MB"
        raise InputError(cause, "Check that it is the right file, or shorten it", str(path))
    return data


def read_opening(path: str | PathLike[str], size: int) -> bytes:
    """The first bytes of a file, to tell its format; none of a pipe, which is read once."""
    try:
        if stat.S_ISFIFO(Path(path).stat().st_mode):
            return b""
        with Path(path).open("rb") as stream:
            return stream.read(size)
    except (OSError, ValueError) as error:
        raise _unreadable(error).at(str(path)) from None


def decode(data: bytes, file: str, encoding: str | None = None) -> str:
    """Text by its byte-order mark, else `encoding`, else UTF-16, UTF-8 or Windows-1252."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    stated = marked or encoding or _unmarked_utf16(data[:_SAMPLE_BYTES])
    try:
        text = data.decode(stated or "utf-8")
    except (UnicodeError, LookupError):
        if stated:
            cause = f"the file cannot be read as {stated}"
            raise InputError(cause, "Save it as UTF-8, or correct `encoding`", file) from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file", "Save it as text, in UTF-8", file)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Some DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _unmarked_utf16(sample: bytes) -> str | None:
    """Digits and Latin letters leave every other byte of UTF-16 zero."""
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) <= len(sample) / 4 or min(even, odd) > len(sample) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _unreadable(error: Exception) -> InputError:
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return InputError("there is no such file", "Check the path")
    if isinstance(error, IsADirectoryError):
        return InputError("this is a folder, not a file", "Give the path of a file")
    reason = getattr(error, "strerror", None) or error
    return InputError(f"the file cannot be read ({reason})", "Check the path and its permissions")
