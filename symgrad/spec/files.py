"""Read a spec file as people save it, and write files without ever leaving half of one."""

import codecs
import errno
import os
import re
import secrets
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from symgrad.errors import InputError, shortened, unknown

MAX_BYTES = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply. Flatten them.") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}.{_hint(text, str(error))}") from None


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None


def _hint(text: str, message: str) -> str:
    place = re.search(r"line (\d+)", message)
    line = text.rstrip().split("\n")[int(place[1]) - 1 if place else -1 :][:1] or [""]
    causes = (
        ("[“”„‘’«»]", "Replace the typographic quotes with straight ones"),
        (r"=\s*[−–]", "Replace the typographic minus with a hyphen"),
        (r"=\s*-?\d+,\d", "Write decimals with a point, not a comma"),
        (
            "[\xa0\u2009\u202f\u200b]",
            "Replace the non-breaking or invisible space with a plain one",
        ),
        (r"(^|[{,])\s*\w*[^\x00-\x7f]\w*\s*=", 'Put a Greek key in quotes, as in "θ" = 1'),
        (r"=\s*[^\s\"'\[{]", "Put formulas and words in quotes"),
    )
    fix = next((fix for pattern, fix in causes if re.search(pattern, line[0])), "Correct the line")
    return f" {fix}: {shortened(line[0].strip())!r}"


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
