"""The finished jobs of a sweep or a benchmark, in one SQLite file.

SQLite stores a result whole or not at all, and its lock ends with the process that holds it.
"""

import contextlib
import functools
import hashlib
import json
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from aoi_gym._provenance import provenance

FORMAT = 1
FILE = "cells.sqlite"
OUTPUTS = (FILE, "results.csv", "sweep.json", "plot.", "bench.")  # How the names beside it start.


class Store:
    """Results by key, one for each set of versions of the "files" that they read."""

    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self._database = database
        self.path = path

    def get(self, key: str) -> list[dict[str, Any]]:
        """The results under a key, the latest first."""
        query = "SELECT result FROM cells WHERE key > ? AND key < ? ORDER BY rowid DESC"
        return [json.loads(text) for (text,) in self._database.execute(query, (key, f"{key}~"))]

    def put(self, results: Iterable[tuple[str, dict[str, Any]]]) -> None:
        """Store pairs of a key and a result. They are on the disk when this returns."""
        rows = [(f"{key}:{digest(own['files'])}", json.dumps(own)) for key, own in results]
        with self._database:
            self._database.executemany("REPLACE INTO cells VALUES (?, ?)", rows)


@contextlib.contextmanager
def open_store(folder: Path, outputs: Iterable[str] = ()) -> Iterator[Store]:
    """The store in `folder`, which no other process can use meanwhile.

    `outputs` names the files that the caller will write there. A folder that has one of them but
    no store belongs to someone else.
    """
    path = folder / FILE
    foreign = [name for name in outputs if (folder / name).exists()]
    if foreign and not path.exists():
        raise ValueError(
            f"{folder} holds a {foreign[0]} that this command did not write; choose another folder"
        )
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with contextlib.closing(sqlite3.connect(path, timeout=1)) as database:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            database.execute("PRAGMA cache_size = -500")  # Kilobytes.
            with database:
                database.execute("BEGIN EXCLUSIVE")
                (version,) = database.execute("PRAGMA user_version").fetchone()
                if version > FORMAT:
                    raise ValueError(f"{path} has the newer format {version}; upgrade aoi-gym")
                database.execute(f"PRAGMA user_version = {FORMAT}")
                database.execute("CREATE TABLE IF NOT EXISTS cells (key PRIMARY KEY, result)")
            yield Store(database, path)
    except sqlite3.DatabaseError as error:
        if getattr(error, "sqlite_errorname", None) == "SQLITE_BUSY":
            raise ValueError(
                f"another run is using {folder}; wait for it to end, or choose another folder"
            ) from None
        raise ValueError(f"cannot use {path}: {error}; choose another folder") from None


def digest(*parts: Any) -> str:
    """A key for plain data."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:32]


@functools.cache
def software() -> dict[str, str]:
    """What decides a result besides its inputs: this package's files, and its libraries."""
    # A build's tag, as in 2.6.0+cpu, and Python's own version may differ across a cluster.
    versions = provenance()["versions"]
    found = {name: value.partition("+")[0] for name, value in versions.items() if name != "python"}
    package, kinds = Path(__file__).parents[2], (".py", ".toml", ".json", ".safetensors")
    files = {  # Git may change the line ends.
        path.relative_to(package).as_posix(): hashlib.sha256(
            path.read_bytes().replace(b"\r\n", b"\n")
        ).hexdigest()
        for path in package.rglob("*")
        if path.suffix in kinds
    }
    return found | {"aoi-gym's files": digest(files)[:12]}
