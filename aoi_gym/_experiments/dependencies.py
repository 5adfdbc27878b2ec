"""The files that users' code depends on, found by reading it."""

import ast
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
    """`files` and the local modules that they import; `with_data`, also any file that they name.

    A name counts in every folder that might supply it: a file too many costs only a new run.
    """
    found, waiting, folders = set(files), list(files), {root, Path.cwd()}
    while waiting:
        file = waiting.pop()
        try:
            nodes = list(ast.walk(ast.parse(file.read_bytes())))
        except (SyntaxError, ValueError):
            continue  # Running the file will report this, with its line.
        if added := _added_folders(file, nodes) - folders:
            folders |= added
            waiting += [path for path in found if path.suffix == ".py"]
        for node in nodes:
            more = set(_imported(folders, file, node))
            if with_data and isinstance(node, ast.Constant) and isinstance(node.value, str):
                more.update(*(_named(base, node.value) for base in {root, file.parent, Path.cwd()}))
            waiting += [path for path in more - found if path.suffix == ".py"]
            found |= more
    return found


def _named(base: Path, text: str) -> list[Path]:
    """The file or run folder that a text may name. Stable-Baselines3 adds ".zip" by itself."""
    path = os.path.normpath(os.path.join(base, text))
    if text and os.path.isfile(os.path.join(path, "run.json")):
        return run_files(Path(path))
    return [Path(file) for file in (path, f"{path}.zip") if text and os.path.isfile(file)]


def _added_folders(file: Path, nodes: list[ast.AST]) -> set[Path]:
    """The folders that a file names as text, if it uses sys.path."""
    if not any(isinstance(n, ast.Attribute) and ast.unparse(n) == "sys.path" for n in nodes):
        return set()
    texts = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    bases = (Path.cwd(), file.parent, file.parent.parent)
    paths = {os.path.normpath(os.path.join(base, text)) for base in bases for text in texts}
    return {Path(path) for path in paths if os.path.isdir(path)}


def _local_folders(package: str) -> set[Path]:
    """Where Python finds `package`, unless that is the standard library or site-packages."""
    try:
        found = None if package in sys.stdlib_module_names else importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return set()
    if found is None:
        return set()
    origin = [found.origin] if found.origin and found.has_location else []
    places = found.submodule_search_locations or origin
    folders = {Path(place).resolve().parent for place in places}
    return {path for path in folders if not {"site-packages", "dist-packages"} & {*path.parts}}


def _imported(folders: set[Path], file: Path, node: ast.AST) -> list[Path]:
    if isinstance(node, ast.Import):
        dotted = [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        dotted = [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
        if node.level:
            root = file.parents[min(node.level, len(file.parents)) - 1]
            return [path for name in dotted for path in module_files(root, name.split("."))]
    else:
        return []
    return [
        path
        for name in dotted
        for root in folders | _local_folders(name.partition(".")[0])
        for path in module_files(root, name.split("."))
    ]
