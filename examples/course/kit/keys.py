"""Random streams that derive from a key and a student's id.

The class key, which students get, is a one-way digest of the instructor's secret. It gives each
student's own networks and the self-check's cases. The secret itself gives the grader's cases.
"""

import hmac
import json
import unicodedata
from pathlib import Path

import numpy as np

FORMAT = 1
KEY_FILE = "class.json"


def class_key(secret: str) -> str:
    """The key that students may see."""
    return hmac.digest(secret.encode(), b"class key", "sha256").hex()


def read_class_key(folder: Path) -> str:
    """The key in a students' copy."""
    path = folder / KEY_FILE
    try:
        stored = json.loads(path.read_bytes())
        version, key = stored["format"], stored["key"]
    except (OSError, ValueError, KeyError, TypeError):
        raise ValueError(
            f"cannot read {path}; work in a students' copy, as `teach.py build` makes it"
        ) from None
    if version != FORMAT:
        raise ValueError(f"{path} has format {version!r}; this kit reads format {FORMAT}")
    return key


def clean_id(student: str) -> str:
    """An id without what two people type differently: letter case and surrounding spaces."""
    return unicodedata.normalize("NFKC", student).strip().casefold()


def stream(key: str, student: str, purpose: str) -> np.random.Generator:
    """A generator that is a function of these three alone."""
    message = json.dumps([clean_id(student), purpose]).encode()
    return np.random.default_rng(int.from_bytes(hmac.digest(key.encode(), message, "sha256")))
