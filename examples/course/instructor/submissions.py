"""Reads what students handed in."""

import difflib
import os
import re
from pathlib import Path
from typing import NamedTuple

MAX_BYTES = 1_000_000
_COPY = re.compile(r"\(\d+\)")


class Submission(NamedTuple):
    student: str
    files: dict[str, bytes]
    notes: list[str]  # Why a file that is there was not taken.


def student_folders(folder: Path) -> tuple[list[Path], list[Path]]:
    """The students' folders, and the other visible entries, which cannot be graded."""
    entries = sorted(path for path in folder.iterdir() if not _hidden(path.name))
    return [path for path in entries if path.is_dir()], [p for p in entries if not p.is_dir()]


def read(folder: Path, student: str, names: list[str]) -> Submission:
    """The named files in a student's folder, in any letter case, and at the least depth."""
    found: dict[str, list[Path]] = {name: [] for name in names}
    others: list[str] = []
    for parent, folders, files in os.walk(folder):
        near = len(Path(parent).relative_to(folder).parts) < 4
        folders[:] = [name for name in folders if near and not _hidden(name)]
        for file in files:
            if file.lower() in found:
                found[file.lower()].append(Path(parent, file))
            elif not _hidden(file):
                others.append(file)

    submission = Submission(student, {}, [])
    for name, paths in found.items():
        # Beside the right name, only a browser's "name (1)" is likely to be the later work.
        misses = [f for f in others if _resembles(f, name) and (not paths or _COPY.search(f))]
        for file in sorted(misses)[:3]:
            submission.notes.append(f"{file} was not taken: the name must be {name}")
        try:
            if paths:
                submission.files[name] = _content(paths)
        except (ValueError, OSError) as error:
            submission.notes.append(f"{name} was not taken: {getattr(error, 'strerror', error)}")
    return submission


def _resembles(file: str, name: str) -> bool:
    file, (stem, suffix) = file.lower(), os.path.splitext(name)
    return (stem in file and suffix in file) or bool(
        difflib.get_close_matches(file, [name], 1, 0.8)
    )


def _content(paths: list[Path]) -> bytes:
    depth = min(len(path.parts) for path in paths)
    path, *others = (path for path in paths if len(path.parts) == depth)
    if others:
        raise ValueError(f"there are {len(others) + 1} files of that name")
    # A link could lead to another student's work, or to the secret.
    if path.is_symlink() or not path.is_file():
        raise ValueError("it is not an ordinary file")
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"it is above the limit of {MAX_BYTES:,} bytes")
    return path.read_bytes()


def _hidden(name: str) -> bool:
    return name.startswith(".") or name in ("__MACOSX", "__pycache__")
