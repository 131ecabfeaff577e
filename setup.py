"""Compiles the kernel during `pip install`. Everything else is in pyproject.toml."""

import runpy
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

KERNEL = runpy.run_path("credalnet/native/build.py")


class BuildKernel(build_ext):
    """The kernel is a plain library for ctypes, so it needs no Python headers."""

    def get_ext_filename(self, name: str) -> str:
        return str(Path(*name.split(".")[:-1], KERNEL["library_name"]()))

    def build_extensions(self) -> None:
        KERNEL["compile_to"](Path(self.get_ext_fullpath(self.extensions[0].name)))


class WheelForAnyPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


setup(
    ext_modules=[Extension("credalnet.native.kernel", ["credalnet/native/source/kernel.cpp"])],
    cmdclass={"build_ext": BuildKernel, "bdist_wheel": WheelForAnyPython},
    # Where the system has no compiler, pip fetches one for the build.
    setup_requires=[] if KERNEL["compiler"]() else ["ziglang>=0.13"],
)
