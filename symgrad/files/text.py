"""A file's text, in whichever encoding it was saved."""

import codecs
from pathlib import Path

from symgrad.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# With no mark, by which of the first three bytes are zero.
_UNMARKED: dict[tuple[bool, ...], str] = {
    (False, True, False): "utf-16-le",
    (True, False, True): "utf-16-be",
    (False, True, True): "utf-32-le",
    (True, True, True): "utf-32-be",
}
_DOCUMENT_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror}). Check the path.") from None
    if len(data) > limit:
        raise InputError(f"the file is over the limit of {limit:,} bytes. Split it.")
    return data


def decoded(data: bytes, *, legacy: bool = False) -> str:
    """The text, with each line ending in a line feed.

    With `legacy`, what is not UTF-8 is taken for Windows-1252. That is safe only where a misread
    letter cannot change a number.
    """
    if data.startswith(_DOCUMENT_SIGNATURES):
        raise InputError("it is an office document, a PDF or an archive. Save it as plain text.")
    unmarked = _UNMARKED.get(tuple(byte == 0 for byte in data[:3]), "utf-8")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), unmarked)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not (legacy and encoding == "utf-8"):
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            name = encoding[:6].upper()
            raise InputError(f"line {line} is not {name} text. Save the file as UTF-8.") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
