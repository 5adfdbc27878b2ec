"""A policy or a learner together with its files, so that it can be keyed and sent to a worker."""

import ast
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

    Code takes along the modules beside it that it imports. Unless `data` is None, it also takes
    those files, and any beside it whose names it holds as text.
    """
    path, parts = folder / os.path.expanduser(spec), split_attribute(spec)
    if path.is_dir():
        if not (path / "run.json").is_file():
            raise ValueError(f"{path} is no run folder, since it has no run.json")
        used = [file for file in path.iterdir() if file.is_file()]
        unused = ("checkpoint.", "curve.", ".")
        return _packed(".", path, [file for file in used if not file.name.startswith(unused)])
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
        files = _module_files(root, source.split("."))
        if not files:
            return Portable(spec, digest(spec, _installed(source)))
    found = _reachable(root, files, named=data is not None)
    extra = [Path(file).resolve() for file in data or ()]
    return _packed(spec, root, [*found, *(file for file in extra if file.is_relative_to(root))])


def _is_file(source: str) -> bool:
    return source.lower().endswith(".py")


def _packed(spec: str, root: Path, paths: list[Path]) -> Portable:
    if sum(path.stat().st_size for path in set(paths)) > MAX_BYTES:
        raise ValueError(f"the files in {root} are above the limit of {MAX_BYTES // 10**6} MB")
    files = {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    return Portable(spec, digest(spec, hashes), files)


def _installed(module: str) -> str:
    """A key for the sources of the installed package that holds `module`."""
    found = importlib.util.find_spec(module.partition(".")[0])
    if found is None:
        raise ValueError(f"there is no module {module!r}; install it, or give path/file.py:name")
    folders = found.submodule_search_locations
    if folders:
        return digest([folder_digest(Path(folder), ["*.py"]) for folder in folders])
    return hashlib.sha256(Path(found.origin or "").read_bytes()).hexdigest()


def _module_files(root: Path, names: list[str]) -> list[Path]:
    """The files below `root` that importing a dotted name would run."""
    if names[:1] == ["aoi_gym"]:
        return []
    stems = [root.joinpath(*names[: i + 1]) for i in range(len(names))]
    candidates = [file for stem in stems for file in (stem / "__init__.py", Path(f"{stem}.py"))]
    return [file for file in candidates if file.is_file()]


def _reachable(root: Path, files: list[Path], named: bool) -> set[Path]:
    """`files` and all below `root` that they import, or with `named` also mention."""
    found, waiting = set(files), list(files)
    while waiting:
        file = waiting.pop()
        try:
            nodes = ast.walk(ast.parse(file.read_bytes()))
        except (SyntaxError, ValueError):
            continue  # Running the file will report this, with its line.
        for node in nodes:
            more = _imported(root, file, node)
            if named and isinstance(node, ast.Constant) and isinstance(node.value, str):
                paths = (os.path.join(base, node.value) for base in (root, file.parent))
                more = [Path(os.path.normpath(path)) for path in paths if os.path.isfile(path)]
            more = [path for path in more if path.is_relative_to(root) and path not in found]
            found.update(more)
            waiting += [path for path in more if path.suffix == ".py"]
    return found


def _imported(root: Path, file: Path, node: ast.AST) -> list[Path]:
    if isinstance(node, ast.Import):
        dotted = [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        dotted = [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
        root = file.parents[min(node.level, len(file.parents)) - 1] if node.level else root
    else:
        return []
    return [path for name in dotted for path in _module_files(root, name.split("."))]


def _forget(folder: str, modules: set[str]) -> None:
    def is_ours(name: str) -> bool:
        attributes = getattr(sys.modules[name], "__dict__", {})
        return folder in f"{attributes.get('__file__')} {attributes.get('__spec__')}"

    for name in list(filter(is_ours, modules)):
        del sys.modules[name]
    sys.path[:] = [entry for entry in sys.path if not str(entry).startswith(folder)]
    for entry in [entry for entry in sys.path_importer_cache if str(entry).startswith(folder)]:
        del sys.path_importer_cache[entry]
