"""Text files in and out: any Unicode form and line ends are read, and no half file is written."""

import codecs
import os
import stat
import zlib
from collections.abc import Iterable
from typing import TypeAlias

from credalnet import limits
from credalnet.errors import InputError
from credalnet.limits import require_at_most

FilePath: TypeAlias = str | os.PathLike[str]

_GZIP = b"\x1f\x8b"


def path_text(path: FilePath) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file is given by its path, not by a value of type {type(path).__name__}")
    return os.fsdecode(path)


def read_text(path: FilePath, *, max_bytes: int | None = None) -> str:
    """A file's text, with every line ending in "\\n". It may be UTF-8, UTF-16 or UTF-32, and gzipped."""
    name = path_text(path)
    content = _read_bytes(name, limits.MAX_MODEL_FILE_BYTES if max_bytes is None else max_bytes)
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = _unix_lines(content[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise InputError(f"{name}, line {line}: this is not Unicode text; save the file as UTF-8") from None
    return _unix_lines(text.lstrip("\ufeff").rstrip("\x1a"))


def write_text(path: FilePath, pieces: Iterable[str]) -> None:
    """`write_bytes` for text, in UTF-8."""
    write_bytes(path, (piece.encode(errors="backslashreplace") for piece in pieces))


def write_bytes(path: FilePath, pieces: Iterable[bytes]) -> None:
    """Replaces the file in one step, or leaves it as it was."""
    name = path_text(path)
    try:
        given = os.path.expanduser(name)
        # A pipe or a device cannot be replaced, nor may a file that standard output is appended to.
        if given.startswith(("/dev/std", "/dev/fd/")) or (
            os.path.exists(given) and not os.path.isfile(given)
        ):
            whole = b"".join(pieces)
            with open(given, "ab") as device:
                device.write(whole)
        else:
            _replace(os.path.realpath(given), pieces)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {name!r}: {_reason(error)}; check the path") from None


def shown(token: str) -> str:
    """A piece of a file, short and harmless enough for a message."""
    return repr(token if len(token) <= 40 else token[:40] + "…")


def _replace(target: str, pieces: Iterable[bytes]) -> None:
    draft = os.path.join(os.path.dirname(target), f".{os.urandom(8).hex()}.part")
    try:
        with open(draft, "xb") as file:
            if os.path.exists(target):
                os.close(os.open(target, os.O_WRONLY))  # a rename would ignore that the file is read-only
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        if os.path.exists(draft):
            os.remove(draft)


def _read_bytes(name: str, limit: int) -> bytes:
    what, advice = f"the size of {name!r} in bytes", "check that it is the right file"
    try:
        with open(os.path.expanduser(name), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            require_at_most(size, limit, what, advice)
            if file.peek(2).startswith(_GZIP):
                import gzip

                content, what = gzip.GzipFile(fileobj=file).read(limit + 1), f"the unpacked size of {name!r}"
            else:
                content = file.read() if size else file.read(limit + 1)  # a pipe has no size
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {name!r}: {_reason(error)}; check the path and the file") from None
    require_at_most(len(content), limit, f"{what}, so far,", advice)
    return content


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    start = content[:200]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 8:  # UTF-16 without its mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _unix_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
