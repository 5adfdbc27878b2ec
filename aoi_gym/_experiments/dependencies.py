"""The files that users' code depends on.

They have to be known before the code runs, to look up its stored results and to send it to a
cluster, and an import may wait inside a function. So the source is read for what it names. A file
too many costs only a new run; one whose name is computed must be listed by the user.

The standard library's `modulefinder` reads source too, but it fails on a package that has no
`__init__.py`, and finds no data files.
"""

import ast
import functools
import importlib.util
import os
import sys
from pathlib import Path


def run_files(folder: Path) -> list[Path]:
    """What loading a run folder reads."""
    unused = ("checkpoint.", "curve.", ".")
    return [
        file for file in folder.iterdir() if file.is_file() and not file.name.startswith(unused)
    ]


def module_files(root: Path, names: list[str]) -> list[Path]:
    """The files below `root` that importing a dotted name would run."""
    if names[:1] == ["aoi_gym"]:
        return []
    stems = [root.joinpath(*names[: i + 1]) for i in range(len(names))]
    candidates = [file for stem in stems for file in (stem / "__init__.py", Path(f"{stem}.py"))]
    return [file for file in candidates if file.is_file()]


def reachable(root: Path, files: list[Path], with_data: bool) -> set[Path]:
    """`files` and the local modules that they import; `with_data`, also any file that they name."""
    found, folders, names_in = set(files), {root, Path.cwd()}, functools.cache(_names)
    while True:
        before = len(found), len(folders)
        for file in [file for file in found if file.suffix == ".py"]:
            modules, texts = names_in(file)
            bases = {root, Path.cwd(), *file.parents[:2]}
            paths = {os.path.normpath(os.path.join(base, text)) for base in bases for text in texts}
            # Code may add any folder that it names to sys.path.
            folders |= set(map(Path, filter(os.path.isdir, paths)))
            for level, names in modules:
                roots = file.parents[level - 1 : level] if level else folders | _installed(names[0])
                found.update(*(module_files(folder, names) for folder in roots))
            found.update(*map(_data, paths if with_data else ()))
        if before == (len(found), len(folders)):
            return found


def _names(file: Path) -> tuple[list[tuple[int, list[str]]], set[str]]:
    """What a file imports, each with its number of leading dots; and the texts in it."""
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError):
        return [], set()  # Running the file will report this, with its line.
    modules = [
        (getattr(node, "level", 0), f"{getattr(node, 'module', '') or ''}.{alias.name}")
        for node in nodes
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    ]
    texts = {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}
    return [(level, name.lstrip(".").split(".")) for level, name in modules], texts - {""}


def _data(path: str) -> list[Path]:
    """The file or run folder at a path. Stable-Baselines3 adds ".zip" by itself."""
    if os.path.isfile(os.path.join(path, "run.json")):
        return run_files(Path(path))
    return [Path(file) for file in (path, f"{path}.zip") if os.path.isfile(file)]


def _installed(package: str) -> set[Path]:
    """Where Python finds `package`, unless that is the standard library or site-packages."""
    try:
        found = None if package in sys.stdlib_module_names else importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return set()
    origin = [found.origin] if found and found.origin and found.has_location else []
    folders = {
        Path(p).resolve().parent for p in (found and found.submodule_search_locations) or origin
    }
    return {path for path in folders if not {"site-packages", "dist-packages"} & {*path.parts}}
