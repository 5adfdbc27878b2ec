"""A policy or a learner together with its files, so that it can be keyed and sent to a worker."""

import contextlib
import hashlib
import importlib.util
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from aoi_gym._experiments.attributes import split_attribute
from aoi_gym._experiments.dependencies import module_files, reachable, run_files
from aoi_gym._experiments.store import digest, folder_digest

MAX_BYTES = 500_000_000


@dataclass(frozen=True)
class Portable:
    """`spec` is a name, or refers to `files`, which are given by their relative paths."""

    spec: str
    key: str
    files: dict[str, bytes] = field(default_factory=dict, repr=False)

    @contextlib.contextmanager
    def unpacked(self) -> Iterator[str]:
        """Gives a spec that holds on this machine.

        Modules that it loads are forgotten afterwards, so the next use starts from fresh ones.
        """
        if not self.files:
            yield self.spec
            return
        with tempfile.TemporaryDirectory(prefix="aoi-gym-", ignore_cleanup_errors=True) as name:
            folder = os.path.realpath(name)
            for relative, content in self.files.items():
                Path(folder, relative).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, relative).write_bytes(content)
            is_module = (parts := split_attribute(self.spec)) and not _is_file(parts[0])
            before = set(sys.modules)
            sys.path.insert(0, folder)
            try:
                yield self.spec if is_module else os.path.join(folder, self.spec)
            finally:
                _forget(folder, set(sys.modules) - before)


def pack(spec: str, folder: Path, data: Iterable[Path] | None = None) -> Portable:
    """Pack what `spec` names; a relative path starts at `folder`.

    Code takes along the modules beside it that it imports; other local ones count for the key.
    Unless `data` is None, it also takes those files, and any whose names it holds as text.
    """
    path, parts = folder / os.path.expanduser(spec), split_attribute(spec)
    if path.is_dir():
        if not (path / "run.json").is_file():
            raise ValueError(f"{path} is no run folder, since it has no run.json")
        return _packed(".", path, run_files(path))
    if path.is_file() and path.suffix.lower() == ".zip":
        return _packed(path.name, path.parent, [path])
    if parts is None:
        raise ValueError(f"{path} is neither a run folder, a zip, file.py:name nor module:name")
    source, attribute = parts
    if _is_file(source):
        path = (folder / os.path.expanduser(source)).resolve()
        if not path.is_file():
            raise ValueError(f"{path}: no such file; check the name and the folder")
        spec, root, files = f"{path.name}:{attribute}", path.parent, [path]
    else:
        root = folder.resolve()
        files = module_files(root, source.split("."))
        if not files:
            return Portable(spec, digest(spec, _installed(source)))
    found = reachable(root, files, with_data=data is not None)
    return _packed(spec, root, [*found, *(file.resolve() for file in data or ())])


def _is_file(source: str) -> bool:
    return source.lower().endswith(".py")


def _packed(spec: str, root: Path, paths: list[Path]) -> Portable:
    """A file outside `root` has no place in the copy, so it counts only for the key."""
    inside = {
        path.relative_to(root).as_posix(): path for path in paths if path.is_relative_to(root)
    }
    if sum(path.stat().st_size for path in inside.values()) > MAX_BYTES:
        raise ValueError(f"the files in {root} are above the limit of {MAX_BYTES // 10**6} MB")
    files = {name: path.read_bytes() for name, path in inside.items()}
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    outside = sorted((path.name, _hashed(path)) for path in set(paths) - set(inside.values()))
    return Portable(spec, digest(spec, hashes, outside), files)


def _hashed(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _installed(module: str) -> str:
    """A key for the sources of the installed package that holds `module`."""
    found = importlib.util.find_spec(module.partition(".")[0])
    if found is None:
        raise ValueError(f"there is no module {module!r}; install it, or give path/file.py:name")
    folders = found.submodule_search_locations
    if folders:
        return digest([folder_digest(Path(folder), ["*.py"]) for folder in folders])
    return _hashed(Path(found.origin)) if found.origin and found.has_location else module


def _forget(folder: str, modules: set[str]) -> None:
    def is_ours(name: str) -> bool:
        attributes = getattr(sys.modules[name], "__dict__", {})
        return folder in f"{attributes.get('__file__')} {attributes.get('__spec__')}"

    for name in list(filter(is_ours, modules)):
        del sys.modules[name]
    sys.path[:] = [entry for entry in sys.path if not str(entry).startswith(folder)]
    for entry in [entry for entry in sys.path_importer_cache if str(entry).startswith(folder)]:
        del sys.path_importer_cache[entry]
