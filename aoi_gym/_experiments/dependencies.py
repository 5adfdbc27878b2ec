"""The files that users' code depends on, found by reading it."""

import ast
import os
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
    """`files` and all below `root` that they import; `with_data`, also any that they name."""
    found, waiting = set(files), list(files)
    while waiting:
        file = waiting.pop()
        try:
            nodes = ast.walk(ast.parse(file.read_bytes()))
        except (SyntaxError, ValueError):
            continue  # Running the file will report this, with its line.
        for node in nodes:
            more = set(_imported(root, file, node))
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


def _imported(root: Path, file: Path, node: ast.AST) -> list[Path]:
    if isinstance(node, ast.Import):
        dotted = [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        dotted = [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
        root = file.parents[min(node.level, len(file.parents)) - 1] if node.level else root
    else:
        return []
    return [path for name in dotted for path in module_files(root, name.split("."))]
