"""Reads what students handed in."""

import os
from pathlib import Path
from typing import NamedTuple

MAX_BYTES = 1_000_000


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
    for parent, folders, files in os.walk(folder):
        near = len(Path(parent).relative_to(folder).parts) < 4
        folders[:] = [name for name in folders if near and not _hidden(name)]
        for file in files:
            found.get(file.lower(), []).append(Path(parent, file))

    submission = Submission(student, {}, [])
    for name, paths in found.items():
        try:
            if paths:
                submission.files[name] = _content(paths)
        except (ValueError, OSError) as error:
            submission.notes.append(f"{name} was not taken: {getattr(error, 'strerror', error)}")
    return submission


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
