"""Writing a file so that a crash leaves either the old one or the new one."""

import contextlib
import glob
import hashlib
import os
import secrets
import time
from collections.abc import Mapping
from pathlib import Path

# Windows refuses to replace a file while a reader or a virus scanner holds it open.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0, 2.0)
_CHECKSUMS = ".aoi-gym.sha256"
_STALE_SECONDS = 60  # No writer that is still alive leaves its file alone for this long.


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` with `content` (text as UTF-8) in one step, making its folder if needed."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            _replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror or error}") from None
    remove_partial_files(path, _STALE_SECONDS)


def write_own_files(folder: Path, files: Mapping[str, bytes], overwrite: bool) -> None:
    """Write files by name, unless one would replace a file that this function did not write.

    The folder keeps the checksums of what was written, so a file that was edited is safe too.
    """
    record = folder / _CHECKSUMS
    known = record.read_bytes().decode(errors="replace").split("\n") if record.is_file() else []
    for name, content in files.items():
        if not overwrite and (folder / name).is_file():
            found = (folder / name).read_bytes()
            if found != content and _checksum(name, found) not in known:
                raise ValueError(
                    f"{folder / name} is not a file that aoi-gym wrote, or was changed since; give "
                    "another --out, or add --overwrite to replace it"
                )
    lines = [*known, *(_checksum(name, content) for name, content in files.items())]
    write_atomically(record, "\n".join(dict.fromkeys(lines)))
    for name, content in files.items():
        write_atomically(folder / name, content)


def _checksum(name: str, content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()}  {name}"


def remove_partial_files(path: Path, older_than: float | None = None) -> None:
    """Remove what killed writers of `path` left behind, if it is `older_than` so many seconds."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        with contextlib.suppress(OSError):
            if older_than is None or time.time() - partial.stat().st_mtime > older_than:
                partial.unlink()


def _replace(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    os.replace(source, target)
