"""Text files in and out: any Unicode form and line ends are read, and no half file is written."""

import codecs
import contextlib
import os
import re
import stat
import zlib
from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np

from credalnet import limits
from credalnet.arrays import Floats
from credalnet.errors import InputError
from credalnet.limits import require_at_most
from credalnet.signals import reraise_if_callers

FilePath: TypeAlias = str | os.PathLike[str]

UNDECODED = re.compile("[\udc80-\udcff]")

_GZIP = b"\x1f\x8b"
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w-]{1,30})["']""")
_CHUNK = re.compile(r"\S.{0,1000000}\S*", re.DOTALL)  # as strings, all tokens would dwarf the file


def path_text(path: FilePath) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file is given by its path, not by a value of type {type(path).__name__}")
    return os.fsdecode(path)


def read_text(path: FilePath, *, max_bytes: int | None = None, strict: bool = True) -> str:
    """A file's text, with every line ending in "\\n". It may be UTF-8, UTF-16 or UTF-32, and gzipped.

    XML may declare another encoding. Unless `strict`, bytes that are not UTF-8 are kept as `UNDECODED`.
    """
    name = path_text(path)
    content = _read_bytes(name, limits.MAX_MODEL_FILE_BYTES if max_bytes is None else max_bytes)
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        text = _as_declared(content) or ""
        if not text and (strict or encoding != "utf-8"):
            raise _not_unicode(name, content[: error.start].decode(encoding, "replace")) from None
        text = text or content.decode(encoding, "surrogateescape")
    return _unix_lines(text.lstrip("\ufeff").rstrip("\x1a"))


def _as_declared(content: bytes) -> str | None:
    """Tried after UTF-8, because an editor that saves a file as that leaves the declaration as it was."""
    if declared := _XML_ENCODING.match(content):
        with contextlib.suppress(LookupError, ValueError):
            name = codecs.lookup(declared[1].decode()).name
            if name.startswith(("iso", "cp", "mac", "koi", "gb", "big5", "euc", "shift")):
                # Windows programs declare Latin-1 and write their own superset of it.
                return content.decode("cp1252" if name == "iso8859-1" else name)
    return None


def require_unicode(name: str, text: str) -> None:
    if not text.isascii() and (found := UNDECODED.search(text)):
        raise _not_unicode(name, text[: found.start()])


def _not_unicode(name: str, before: str) -> InputError:
    line = _unix_lines(before).count("\n") + 1
    return InputError(f"{name}, line {line}: this is not Unicode text; save the file as UTF-8")


def token_chunks(text: str, start: int = 0) -> Iterator[list[str]]:
    return (chunk[0].split() for chunk in _CHUNK.finditer(text, start))


def finite_numbers(tokens: list[str]) -> Floats | None:
    try:
        values = np.fromiter(map(float, tokens), float, len(tokens))
    except ValueError:
        return None
    return values if np.isfinite(values).all() and "_" not in "".join(tokens) else None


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
        reraise_if_callers(error)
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
        reraise_if_callers(error)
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
