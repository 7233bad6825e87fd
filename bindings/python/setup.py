"""Builds the shared library with Cargo, against this machine's MPI, and puts it in the package."""

import os
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py
from setuptools.command.sdist import sdist

HERE = Path(__file__).resolve().parent
# An sdist carries the Rust sources, which a checkout has further up.
WORKSPACE = HERE / "rust" if (HERE / "rust").is_dir() else HERE.parent.parent
SOURCES = ["Cargo.toml", "Cargo.lock", "build.rs", "LICENSE", "README.md", "src", "bindings/c"]


class BuildWithLibrary(build_py):
    def run(self) -> None:
        super().run()
        folders = os.pathsep.join([os.environ.get("PATH", ""), str(Path.home() / ".cargo/bin")])
        cargo = shutil.which("cargo", path=folders)
        if cargo is None:
            raise SystemExit("mahdg is built with Rust's cargo, which is not on the PATH")
        target = Path(os.environ.get("CARGO_TARGET_DIR", WORKSPACE / "target")).resolve()
        command = [cargo, "build", "--release", "--locked", "--package", "mahdg-c"]
        flags = shlex.split(os.environ.get("MAHDG_CARGO_FLAGS", ""))
        subprocess.run([*command, "--target-dir", str(target), *flags], cwd=WORKSPACE, check=True)
        package = (HERE if self.editable_mode else Path(self.build_lib)) / "mahdg"
        shutil.copy(target / "release/libmahdg.so", package)


class SourcesWithRust(sdist):
    def make_release_tree(self, base_dir: str | os.PathLike[str], files: list[str]) -> None:
        super().make_release_tree(base_dir, files)
        for name in SOURCES:
            source, copy = WORKSPACE / name, Path(base_dir, "rust", name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if source.is_dir() else shutil.copy)(source, copy)


class WheelForAnyPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


class ForOnePlatform(Distribution):
    def has_ext_modules(self) -> bool:
        return True


manifest = tomllib.loads((WORKSPACE / "Cargo.toml").read_text(encoding="utf-8"))
setup(
    version=manifest["workspace"]["package"]["version"],
    distclass=ForOnePlatform,
    cmdclass={
        "build_py": BuildWithLibrary,
        "sdist": SourcesWithRust,
        "bdist_wheel": WheelForAnyPython,
    },
)
