"""A user's code and files: run where they lie, or from a copy that travels to a cluster."""

import contextlib
import dataclasses
import importlib.util
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from aoi_gym._experiments.attributes import describe, split_attribute
from aoi_gym._experiments.jobs.reads import (
    HIDDEN,
    LISTING,
    Reads,
    is_library,
    recording,
    run_files,
    version,
)

MAX_BYTES = 500_000_000
_MOST_UNSENT = 1_000
_ROOT = "<root>/"  # Starts a name that is relative to the project, which can then be moved.
# The version of each of a user's modules that stays loaded, so that no later job opens it.
_KEPT: dict[str, str] = {}


@dataclasses.dataclass(frozen=True)
class Project:
    """What the jobs of one sweep or benchmark need from the disk. Paths start at `root`.

    Attributes:
        specs: Each a run folder, a zip, `file.py:name` or `module:name`.
        listed: Data files that count for every spec, whether or not they are seen to be read.
        sent: On the way to a cluster, each file's contents by its path.
        unsent: The other files beside and below the code. They are empty in the copy, and reading
            one fails, since code that finds no such file might quietly go on without it.
    """

    root: Path
    specs: tuple[str, ...] = ()
    listed: tuple[str, ...] = ()
    sent: dict[str, bytes] | None = dataclasses.field(default=None, repr=False)
    unsent: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in self.listed:
            if not self._path(name).is_file():
                raise ValueError(f"files lists {name}, which is no file; check the name")

    def check(self, spec: str) -> None:
        """Refuse a spec that names nothing, without running any code."""
        path, module = self._source(spec)
        if path.is_dir() and not module and not run_files(path):
            raise ValueError(f"{path} is no run folder, since it has no run.json")
        if not module and not path.exists():
            raise ValueError(f"{path}: no such file; check the name and the folder")
        if not (split_attribute(spec) or path.is_dir() or path.suffix.lower() == ".zip"):
            raise ValueError(f"{path} is neither a run folder, a zip, file.py:name nor module:name")
        if module and not self._holds(module) and not importlib.util.find_spec(module):
            raise ValueError(
                f"there is no module {module!r}; install it, or give path/file.py:name"
            )

    def version(self, name: str) -> str:
        """The present version of a file that a job has noted under this name."""
        return version(_located(name, self.root))

    def travels(self, name: str) -> bool:
        """Whether a job on a cluster finds the same there as here. A folder may hold less."""
        return name.startswith(_ROOT) and not Path(name).name.startswith(LISTING)

    def packed(self) -> "Project":
        """With the listed files, the run folders and zips, and all Python files beside the code."""
        files, beside = set(map(self._path, self.listed)), set[Path]()
        for path, module in map(self._source, self.specs):
            if _is_code(path) or (module and self._holds(module)):
                beside.update(_files_below(path if module else path.parent))
            elif not module:
                files.update(run_files(path) if path.is_dir() else filter(Path.is_file, [path]))
        files.update(filter(_is_code, beside))
        if sum(file.stat().st_size for file in files) > MAX_BYTES:
            raise ValueError(f"the files to send are above the limit of {MAX_BYTES // 10**6} MB")
        nearest = sorted(beside - files, key=lambda file: (len(file.parts), file))[:_MOST_UNSENT]
        unsent = tuple(map(self._relative, nearest))
        sent = {self._relative(file): file.read_bytes() for file in files}
        return dataclasses.replace(self, sent=sent, unsent=unsent)

    @contextlib.contextmanager
    def running(self, spec: str, reads: Reads) -> Iterator[str]:
        """Gives the spec as it holds in this process, and notes in `reads` what is read meanwhile.

        The user's modules are forgotten afterwards, so that the next job gets fresh ones.
        """
        if spec not in self.specs:
            yield spec
            return
        path, module = self._source(spec)
        with self._unpacked() as here, _fresh_modules(here, bool(module)):
            local = path if self.sent is None else here.root / self._relative(path)
            unseen = [_ROOT + self._relative(self._path(name)) for name in self.listed]
            if module:
                unseen += _installed(module)
            elif not here.owns(str(local)):
                unseen.append(str(local))

            def note_unseen() -> None:
                for name in unseen:
                    reads.note(name, version(_located(name, here.root)))

            note_unseen()
            for file, kept in _KEPT.items():
                for name in here.names(file):
                    reads.note(name, kept)
            try:
                with recording(reads, here.names, {_ROOT + name for name in self.unsent}):
                    name = spec[spec.rindex(":") :] if _is_code(path) else ""
                    yield spec if module else os.path.normpath(local) + name
            except (Exception, SystemExit) as error:
                lacks = any(isinstance(e, FileNotFoundError) for e in (error, error.__cause__))
                hint = "; list the file in `files`, and open it relative to __file__"
                message = describe(error).replace(f"{here.root}{os.sep}", "")
                raise ValueError(message + hint if lacks and here.is_copy else message) from error
            finally:
                note_unseen()

    def _path(self, written: str) -> Path:
        return Path(os.path.normpath(self.root / os.path.expanduser(written)))

    def _relative(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.root)).as_posix()

    def _source(self, spec: str) -> tuple[Path, str]:
        """The file or folder that a spec names; for a module, `root` and its top package."""
        source, _ = split_attribute(spec) or (spec, "")
        if source == spec or source.lower().endswith(".py"):
            return self._path(source), ""
        return self.root, source.partition(".")[0]

    def _holds(self, module: str) -> bool:
        return (self.root / module).is_dir() or (self.root / f"{module}.py").is_file()

    @contextlib.contextmanager
    def _unpacked(self) -> Iterator["_Place"]:
        if self.sent is None:
            yield _Place(self.root, self.root, os.getcwd(), is_copy=False)
            return
        with tempfile.TemporaryDirectory(prefix="aoi-gym-", ignore_cleanup_errors=True) as name:
            top = Path(name).resolve()
            depth = max((Path(file).parts.count("..") for file in self.sent), default=0)
            root = top.joinpath(*self.root.parts[len(self.root.parts) - depth :])
            root.mkdir(parents=True, exist_ok=True)
            for file, content in (dict.fromkeys(self.unsent, b"") | self.sent).items():
                (root / file).resolve().parent.mkdir(parents=True, exist_ok=True)
                (root / file).write_bytes(content)
            yield _Place(top, root, os.getcwd(), is_copy=True)


class _Place(NamedTuple):
    """Where a project lies in this process."""

    top: Path  # The folder that holds it. In a copy, some listed files may lie above `root`.
    root: Path
    working: str  # The working directory when the job began.
    is_copy: bool

    def owns(self, file: str) -> bool:
        """Whether a file is the user's. So is all of a project that lies among the libraries."""
        is_inside = Path(file).is_relative_to(self.top)
        return not is_library(file) or (is_inside and is_library(str(self.top)))

    def names(self, opened: str) -> list[str]:
        """What to call a file that was opened by this path, so that a later run can find it."""
        file = Path(os.path.abspath(opened))
        if not self.owns(str(file)):
            return []
        if not (self.is_copy or os.path.isabs(opened)) and os.getcwd() == self.working:
            return [os.path.normpath(opened)]
        fixed = [] if file.is_relative_to(self.top) else [str(file)]
        if fixed and (self.is_copy or file.drive != self.root.drive):
            return fixed
        # A path outside the project may be fixed, or may move with it.
        return [*fixed, _ROOT + Path(os.path.relpath(file, self.root)).as_posix()]


def _located(name: str, root: Path) -> Path:
    return root / name.removeprefix(_ROOT) if name.startswith(_ROOT) else Path(name)


def _is_code(path: Path) -> bool:
    return path.suffix.lower() == ".py"


def _files_below(folder: Path) -> Iterator[Path]:
    """Those in and below `folder`, but for hidden folders and virtual environments."""
    for parent, folders, files in os.walk(folder):
        skipped = "pyvenv.cfg" in files or "conda-meta" in folders
        folders[:] = [name for name in folders if not name.startswith(HIDDEN) and not skipped]
        yield from (Path(parent, name) for name in files)


def _installed(module: str) -> list[str]:
    """The sources of an installed package that a spec names. Other libraries are not watched."""
    found = importlib.util.find_spec(module) if module != "aoi_gym" else None
    if found is None:
        return []
    folders = map(Path, filter(is_library, found.submodule_search_locations or ()))
    sources = [str(file) for folder in folders for file in _files_below(folder) if _is_code(file)]
    return sources or list(filter(is_library, [found.origin or ""]))


@contextlib.contextmanager
def _fresh_modules(here: _Place, search_root: bool) -> Iterator[None]:
    """Afterwards, forget the user's own modules, and the folders that were added to find them."""
    modules, search = set(sys.modules), list(sys.path)
    if search_root:
        sys.path[:0] = map(sys.intern, [str(here.root), here.working])
    try:
        yield
    finally:
        places = {}
        for name in sys.modules.keys() - modules:
            found = getattr(sys.modules[name], "__dict__", {})
            place = found.get("__file__") or next(iter(found.get("__path__") or ()), "")
            if place and here.owns(place):
                places[name] = place
        # A package with compiled parts cannot be imported twice.
        compiled = {n.partition(".")[0] for n in places if places[n].endswith((".so", ".pyd"))}
        for name, place in places.items():
            if name.partition(".")[0] in compiled:
                _KEPT[place] = version(place)
            else:
                del sys.modules[name]
        sys.path[:] = [*search, *(e for e in sys.path if e not in search and not here.owns(e))]
        importlib.invalidate_caches()
