"""The instructor's secret, and the students' copy."""

import json
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from kit.keys import FORMAT, KEY_FILE, class_key

COURSE = Path(__file__).resolve().parents[1]
MIN_SECRET = 20  # Students hold a digest of the secret, so they could test guesses of a short one.
_SOLUTION = re.compile(
    r"^( *)# BEGIN SOLUTION\n(?:(?!BEGIN SOLUTION).)*?^\1# END SOLUTION\n", re.M | re.S
)


def read_secret(path: Path) -> str:
    """The secret in a file, whatever an editor has added around it."""
    try:
        secret = path.read_text(encoding="utf-8-sig").strip()
    except (OSError, UnicodeError):
        raise ValueError(
            f"cannot read the secret {path}; give the file that `build` was given"
        ) from None
    if len(secret) < MIN_SECRET:
        raise ValueError(
            f"the secret in {path} has under {MIN_SECRET} characters, so it could be guessed; "
            "name a new file, and `build` will write a random one there"
        )
    return secret


def starter(solution: str) -> str:
    """The source without its marked solutions. A function's body becomes a `raise`."""

    def stub(block: re.Match[str]) -> str:
        if not block[1]:
            return ""
        name = re.findall(r"^ *def (\w+)", solution[: block.start()], re.M)[-1]
        return f'{block[1]}raise NotImplementedError("write {name}")\n'

    source = re.sub(r"\n{4,}", "\n\n\n", _SOLUTION.sub(stub, solution))
    if re.search("(BEGIN|END) SOLUTION", source, re.I):
        raise ValueError("a '# BEGIN SOLUTION' has no '# END SOLUTION' with the same indentation")
    return source


def build(out: Path, secret_file: Path, wheel: bool) -> None:
    """Write the students' copy into the new folder `out`, and a random secret if there is none."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise ValueError(f"{out} exists already; name a new or empty folder")
    if secret_file.resolve().is_relative_to(out.resolve()):
        raise ValueError(f"the secret must stay outside {out}, which students will get")
    if not secret_file.exists():
        secret_file.touch(mode=0o600)
        secret_file.write_text(secrets.token_hex(32) + "\n", encoding="utf-8")
    key = class_key(read_secret(secret_file))

    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy")
        (copy / "kit").mkdir(parents=True)
        # Only what is named here is copied, so that no stray file can give anything away.
        for path in COURSE.glob("kit/*.py"):
            shutil.copy(path, copy / "kit")
        for path in [COURSE / "check.py", COURSE / "run.py", *COURSE.glob("handouts/*.md")]:
            shutil.copy(path, copy)
        for name in ("policies.py", "tabular.py", "shaping.py"):
            try:
                source = starter((COURSE / "solutions" / name).read_text(encoding="utf-8"))
            except ValueError as error:
                raise ValueError(f"solutions/{name}: {error}") from None
            (copy / name).write_text(source, encoding="utf-8")
        (copy / KEY_FILE).write_text(json.dumps({"format": FORMAT, "key": key}), encoding="utf-8")
        if wheel:
            _add_wheel(copy)
        shutil.copytree(copy, out, dirs_exist_ok=True)


def _add_wheel(copy: Path) -> None:
    """Students install from a wheel, since a clone would hold the solutions."""
    command = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir"]
    if subprocess.run([*command, copy, COURSE.parents[1]], check=False).returncode:
        raise ValueError("pip could not build aoi-gym's wheel; pass --no-wheel, and add it by hand")
    (wheel,) = copy.glob("*.whl")
    (copy / "requirements.txt").write_text(f"./{wheel.name}\n", encoding="utf-8")
