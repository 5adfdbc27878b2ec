"""Users' own code, named as `file.py:attribute` or `module:attribute`."""

import hashlib
import importlib
import os
import random
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from aoi_gym import _checks as checks

_USER_FILES: set[str] = set()


def split_attribute(spec: str) -> tuple[str, str] | None:
    """(file or module, attribute), or None if `spec` has another form, such as C:\\runs\\mine."""
    source, _, attribute = spec.rpartition(":")
    is_source = source.lower().endswith(".py") or _dotted(source)
    return (source, attribute) if is_source and _dotted(attribute) else None


def load_attribute(spec: str) -> Any:
    """The object that `file.py:name` or `module:name` stands for. This runs that file."""
    parts = split_attribute(spec)
    if parts is None:
        raise ValueError(
            f"{checks.shown(spec)} must have the form file.py:name or module:name, where name is "
            "a function, class or object in it"
        )
    source, attribute = parts
    found: Any = _run_file(Path(source)) if source.lower().endswith(".py") else _import(source)
    for name in attribute.split("."):
        if not hasattr(found, name):
            public = [
                key
                for key, value in getattr(found, "__dict__", {}).items()
                if not key.startswith("_") and not isinstance(value, ModuleType)
            ]
            hint = checks.suggestion(name, public) if public else "it defines nothing"
            raise ValueError(f"{source} has no {name!r}; {hint}")
        found = getattr(found, name)
    return found


def blame(error: BaseException) -> str | None:
    """ "file.py, line 3: NameError: ..." if `error` passed through code that was loaded here."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in _USER_FILES]
    if not frames:
        return None
    return f"{frames[-1].filename}, line {frames[-1].lineno}: {type(error).__name__}: {error}"


def describe(error: BaseException) -> str:
    """One line on a failure: where it was in a user's code, or else its message."""
    plain = isinstance(error, ValueError)
    message = blame(error) or (str(error) if plain else f"{type(error).__name__}: {error}")
    return " ".join(message.split())[:1000]


def seed_globals(seed: int) -> None:
    """Seed the generators that users' code shares, so that what ran before does not matter."""
    random.seed(seed)
    np.random.seed(seed % 2**32)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def _dotted(name: str) -> bool:
    return all(part.isidentifier() for part in name.split("."))


def _search_first(folder: str) -> None:
    """Let a user's code import its neighbours, as `python file.py` would."""
    if folder not in sys.path:
        sys.path.insert(0, sys.intern(folder))  # One string, by which a search of it is known.
    importlib.invalidate_caches()


def _run_file(path: Path) -> ModuleType:
    try:
        source = path.expanduser().read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}; check the path") from None
    file = str(path.expanduser().resolve())
    # Files of one name in two folders, and an edited file, are different modules.
    name = "aoi_gym_user_" + hashlib.sha256(os.fsencode(file) + source).hexdigest()[:16]
    if name not in sys.modules:
        _search_first(os.path.dirname(file))
        _USER_FILES.add(file)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = file
        try:
            exec(compile(source, file, "exec", dont_inherit=True), module.__dict__)
        except BaseException as error:
            del sys.modules[name]
            if isinstance(error, KeyboardInterrupt):
                raise
            raise ValueError(_failure(str(path), error)) from error
    return sys.modules[name]


def _import(name: str) -> ModuleType:
    _search_first(os.getcwd())
    try:
        module = importlib.import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise ValueError(
                f"there is no module {name!r}; install it, or give a file as path/file.py:name"
            ) from None
        raise ValueError(_failure(name, error)) from error
    if name.partition(".")[0] != "aoi_gym":
        _USER_FILES.add(getattr(module, "__file__", None) or name)
    return module


def _failure(source: str, error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return f'{source} exits when imported; put its script under if __name__ == "__main__":'
    return f"cannot load {source}: {blame(error) or f'{type(error).__name__}: {error}'}"
