"""The wheel, installed apart from the checkout for an unprivileged user, with its own dependencies and no others."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import Distribution, distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.support.own_postgres import UNPRIVILEGED, hand_over

CHECKOUT = Path(__file__).parents[2]


def build_wheel(folder):
    """By way of the source distribution, as an index would have it."""
    _run([sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, CHECKOUT])
    return next(folder.glob("*.whl"))


class Installation:
    def __init__(self, wheel, folder):
        self.bin = folder / "bin"
        _run([_interpreter(), "-m", "venv", "--without-pip", folder])
        _run(
            [
                Path(sys.executable).with_name("uv"),
                "pip",
                "install",
                "--offline",
                "--no-deps",
                "--no-cache",
                "--python",
                self.bin / "python",
                wheel,
            ]
        )
        self.packages = next(folder.glob("lib/python*/site-packages"))
        self.add_dependencies()

    def add_dependencies(self, *extras):
        """Links them from the environment that runs the tests, which takes a moment and no network."""
        ratefield = Distribution.at(next(self.packages.glob("ratefield-*.dist-info")))
        for needed in dependencies(ratefield, extras):
            for top in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
                source, target = needed.locate_file(top), self.packages / top
                if source.is_dir():
                    shutil.copytree(source, target, copy_function=_link, dirs_exist_ok=True)
                else:
                    _link(source, target)
            for script in needed.entry_points.select(group="console_scripts"):
                call = f"from {script.module} import {script.attr}\nraise SystemExit({script.attr}())\n"
                (self.bin / script.name).write_text(f"#!{self.bin / 'python'}\n{call}")
                (self.bin / script.name).chmod(0o755)

    def lend_kernels(self, cache):
        """Fills a NUMBA_CACHE_DIR from the checkout's cache, so that no test compiles them again."""
        from numba.core.caching import UserProvidedCacheLocator

        cache.mkdir(parents=True, exist_ok=True)
        for compiled in (CHECKOUT / "core").rglob("__pycache__/*.nb[ic]"):
            installed = self.packages / compiled.parent.relative_to(CHECKOUT)
            folder = cache / UserProvidedCacheLocator.get_suitable_cache_subpath(str(installed))
            folder.mkdir(exist_ok=True)
            shutil.copy(compiled, folder)
        for path in (cache, *cache.rglob("*")):
            hand_over(path)
        return cache


def dependencies(root, extras):
    """The installed distributions that `root` needs, directly or not."""
    found, visited = {}, set()
    waiting = [(root, extra) for extra in ("", *extras)]
    while waiting:
        parent, extra = waiting.pop()
        if (parent.name, extra) in visited:
            continue
        visited.add((parent.name, extra))
        for wanted in map(Requirement, parent.requires or ()):
            if wanted.marker is None or wanted.marker.evaluate({"extra": extra}):
                needed = distribution(wanted.name)
                found[needed.name] = needed
                waiting += [(needed, extra) for extra in ("", *wanted.extras)]
    return list(found.values())


def _link(source, target):
    try:
        os.link(source, target)
    except FileExistsError:
        pass
    except OSError:  # another file system
        shutil.copy2(source, target)


def _interpreter():
    """One of this version that the unprivileged user can run. Ours may lie in root's home."""
    for python in (os.path.realpath(sys.executable), "/usr/bin/python{}.{}".format(*sys.version_info)):
        with suppress(OSError, subprocess.CalledProcessError):
            subprocess.run([python, "-c", "import sqlite3"], check=True, capture_output=True, cwd="/", **UNPRIVILEGED)
            return python
    pytest.skip("Install this version of Python where users other than root can run it.")


def _run(command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
