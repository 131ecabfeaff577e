"""Finds or compiles the kernel. setup.py runs this file too, so it imports only the standard library.

The library's name holds a digest of its sources, so a stale one is never loaded.
"""

import hashlib
import importlib.util
import os
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SOURCE = Path(__file__).with_name("source")
_FLAGS = ["-std=c++17", "-O3", "-fPIC", "-fvisibility=hidden", "-fno-strict-aliasing"]


def library_name() -> str:
    digest = hashlib.sha256(" ".join(_FLAGS).encode())
    for path in sorted(SOURCE.glob("*.?pp")):
        digest.update(path.read_bytes())
    # With the second dot, tools that walk packages do not take it for a Python module.
    return f"kernel.{digest.hexdigest()[:16]}.{'dll' if sys.platform == 'win32' else 'so'}"


def compiler() -> list[str] | None:
    """The command of a C++ compiler that runs: the system's, or else that of the package ziglang."""
    commands = [shlex.split(os.environ.get("CXX", "c++")), ["g++"], ["clang++"]]
    if sys.platform == "win32":
        commands = []  # MinGW's libraries need others beside them
    if importlib.util.find_spec("ziglang"):
        commands.append([sys.executable, "-m", "ziglang", "c++", "-mcpu=baseline", "-s"])
    for command in filter(None, commands):
        try:
            subprocess.run([*command, "--version"], capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            continue
        return command
    return None


def _users_flags() -> list[str]:
    given = [os.environ.get(name, "") for name in ("CPPFLAGS", "CXXFLAGS", "LDFLAGS")]
    # Proofs need infinities and the order of operations. -Ofast would also flush the process's tiny floats.
    flags = ["-O3" if flag == "-Ofast" else flag for flag in shlex.split(" ".join(given))]
    return [*flags, "-fno-fast-math"] if flags else []


def compile_to(target: Path) -> None:
    """Raises OSError if that fails. Several processes may try at once."""
    command = compiler()
    if command is None:
        raise OSError("no C++ compiler was found")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        made = Path(folder, target.name)
        objects = {source: str(Path(folder, f"{source.stem}.o")) for source in sorted(SOURCE.glob("*.cpp"))}
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda source: _run(command, "-c", str(source), "-o", objects[source]), objects))
        _run(command, "-shared", *objects.values(), "-o", str(made))
        os.replace(made, target)


def _run(command: list[str], *arguments: str) -> None:
    done = subprocess.run(
        [*command, *_FLAGS, *_users_flags(), *arguments], capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "error" in line]
        raise OSError(f"{command[0]} failed: {errors[0] if errors else done.stderr.strip()[-200:]}")


def library() -> Path:
    """An installed package has its own. A checkout borrows that one, or compiles into the user's cache."""
    name = library_name()
    for folder in (SOURCE.parent, *(Path(entry, "credalnet", "native") for entry in sys.path if entry)):
        if (folder / name).is_file():
            return folder / name
    cached = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "credalnet", name)
    if not cached.is_file():
        compile_to(cached)
    return cached
