"""Finds the imports by which a submission could look up the answers."""

import ast
from collections.abc import Mapping

# The package and this kit hold answers; the others import a module whose name is computed.
FORBIDDEN = {"aoi_gym", "kit", "importlib", "runpy", "__import__"}


def flags(files: Mapping[str, bytes]) -> list[str]:
    """One message for each line of the Python files that names something forbidden."""
    return [
        f"{file}, line {line}, uses {name}"
        for file, source in files.items()
        if file.endswith(".py")
        for line, name in sorted(_forbidden(source).items())
    ]


def _forbidden(source: bytes) -> dict[int, str]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return {}  # It cannot run either.
    found = {}
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=aliases):
                names = [alias.name for alias in aliases]
            case ast.ImportFrom(module=str(name)) | ast.Name(id="__import__" as name):
                names = [name]
            case ast.Constant(value=str(name)) if name.startswith("aoi_gym"):
                names = name.replace(":", " ").split()[:1]  # As in sys.modules["aoi_gym.theory"].
            case _:
                names = []
        for name in names:
            if name.partition(".")[0] in FORBIDDEN:
                found[node.lineno] = name
    return found
