"""Write files without ever leaving half of one."""

import errno
import os
import secrets
from pathlib import Path

from symgrad.errors import InputError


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
