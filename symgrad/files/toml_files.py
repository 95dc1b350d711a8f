"""Read a spec file as people save it, and write files without ever leaving half of one."""

import codecs
import errno
import os
import secrets
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from symgrad.errors import InputError, shortened, unknown
from symgrad.files.mistakes import advice, refuse_misreadings

MAX_BYTES = 1_000_000

_MARKS = (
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
_DOCUMENTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror}). Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"the file is over the limit of {MAX_BYTES:,} bytes. Split it.")
    text = _decoded(data).replace("\r\n", "\n").replace("\r", "\n")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply. Flatten them.") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}. {advice(text, str(error))}") from None
    refuse_misreadings(text)
    return document


def _decoded(data: bytes) -> str:
    if data.startswith(_DOCUMENTS):
        raise InputError("it is an office document, a PDF or an archive. Save it as plain text.")
    unmarked = _UNMARKED.get(tuple(byte == 0 for byte in data[:3]), "utf-8")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        name = encoding[:6].upper()
        raise InputError(f"line {line} is not {name} text. Save the file as UTF-8.") from None


def table(value: object) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table of name = value, not {shortened(repr(value))}.")
    return value


def known_keys(value: object, allowed: Collection[str]) -> dict[str, Any]:
    """The table with its keys in lower case. Unknown and repeated keys are refused."""
    result = {}
    for key, item in table(value).items():
        lowered = str(key).strip().lower()
        if lowered not in allowed:
            raise unknown("key", key, allowed)
        if lowered in result:
            raise InputError(f"the key '{lowered}' is given twice. Remove one.")
        result[lowered] = item
    return result


def require_writable(path: Path) -> None:
    """Refuse what `write_atomically` surely would, without writing."""
    folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
    if os.path.isdir(path):
        raise _unwritable(path, os.strerror(errno.EISDIR))
    if not folder.is_dir():
        raise _unwritable(path, os.strerror(errno.ENOTDIR))
    if not os.access(folder, os.W_OK):
        raise _unwritable(path, os.strerror(errno.EACCES))


def _unwritable(path: Path, cause: str | None) -> InputError:
    return InputError(f"{path}: cannot write ({cause}). Choose another place.")


def write_atomically(path: Path, content: str | bytes) -> None:
    partial = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error.strerror) from None
