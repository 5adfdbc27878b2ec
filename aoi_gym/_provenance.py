"""What it takes to reproduce a saved result."""

import functools
import os
import platform
import shlex
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

_PACKAGES = ("aoi-gym", "gymnasium", "numpy", "numba", "scipy")
_LEARNING = ("torch", "stable-baselines3", "sb3-contrib")


def provenance() -> dict[str, Any]:
    """`command`, the line that started this process, and `versions`, by package."""
    return {"command": _command(), "versions": dict(_versions())}


def provenance_lines(record: dict[str, Any]) -> list[str]:
    """A `provenance()` as two lines, for a file's comments."""
    return [f"Command: {record['command']}", f"Versions: {versions_line(record)}"]


def versions_line(record: dict[str, Any]) -> str:
    """The versions of a `provenance()`, as "python 3.12.1, aoi-gym 0.1.0, ..."."""
    return ", ".join(f"{name} {version}" for name, version in record["versions"].items())


def _command() -> str:
    program, *arguments = sys.argv or [""]
    path = Path(program)
    if path.stem == "aoi-gym" or path.parts[-2:] == ("aoi_gym", "__main__.py"):
        words = ["aoi-gym", *arguments]
    else:
        words = ["python", *sys.orig_argv[1:]]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in (*_PACKAGES, *_LEARNING):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions
