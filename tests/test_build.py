"""How the kernel is compiled."""

import sys

import pytest

from credalnet.native import build

# Stands in for a compiler: what it makes is the list of its arguments.
ECHO = "import sys; open(sys.argv[-1], 'w').write('\\n'.join(sys.argv[1:]))"


@pytest.mark.parametrize("level", ["-O1", "-Ofast"])
def test_the_users_flags_come_after_ours_but_cannot_loosen_arithmetic(level, monkeypatch, tmp_path):
    name = build.library_name()
    monkeypatch.setattr(build, "compiler", lambda: [sys.executable, "-c", ECHO])
    monkeypatch.setenv("CXXFLAGS", f"{level} -ffast-math '-I/a b'")
    monkeypatch.setenv("LDFLAGS", "-Wl,-z,now")
    build.compile_to(tmp_path / "kernel")
    flags = (tmp_path / "kernel").read_text().splitlines()
    assert {"-I/a b", "-Wl,-z,now"} <= set(flags)
    assert [flag for flag in flags if flag.startswith("-O")][-1] == ("-O1" if level == "-O1" else "-O3")
    assert flags.index("-fno-fast-math") > flags.index("-ffast-math")
    assert build.library_name() == name  # or an installed library would be found only under the same flags
