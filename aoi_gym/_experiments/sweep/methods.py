"""The policies and learners that a spec lists."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._catalog import ALGORITHMS
from aoi_gym._experiments.attributes import split_attribute
from aoi_gym._experiments.policies import BUILT_IN, is_own, policy_labels
from aoi_gym._experiments.sweep.plan import BOUND, Method
from aoi_gym._files.documents import renamed

_OWN = ("algorithm", "name", "steps")
# Arguments of `train` that the sweep sets, or that name files which a worker does not have.
_RESERVED = ("network", "seed", "out", "resume", "overwrite", "progress", "wrapper")
_RESERVED_FILES = ("tensorboard", "settings_file", "mixture")


def listed(value: Any) -> list[Any]:
    """`value` if it is a list, else a list of it."""
    return value if isinstance(value, list) else [value]


def listed_files(spec: dict[str, Any]) -> tuple[str, ...]:
    """The files that the spec says its code reads."""
    return tuple(sorted(_text("files", name) for name in listed(spec.get("files", []))))


def own_code(methods: tuple[Method, ...]) -> list[str]:
    """The specs of the methods that are a user's own."""
    built_in = {True: (*BUILT_IN, BOUND), False: ALGORITHMS}
    return [m.spec for m in methods if m.spec not in built_in[m.settings is None]]


def read_methods(
    spec: dict[str, Any], folder: Path, baselines: Callable[[], list[str]]
) -> tuple[Method, ...]:
    """The spec's policies, its learners and its bound. Without the first two, the `baselines`."""
    written = [_text("policies", name) for name in listed(spec.get("policies", []))]
    written = [name.lower() if name.lower() in BUILT_IN else name for name in written]
    labels = policy_labels(written)
    methods = [Method(labels[name], name) for name in written]
    methods += [_learner(learner) for learner in listed(spec.get("learners", []))]
    for name in set(written) - set(BUILT_IN):
        if not is_own(name, folder):
            hint = checks.suggestion(name, BUILT_IN)
            raise ValueError(f"unknown policy {checks.shown(name)}; {hint}")
    if not methods and "policies" in spec:
        raise ValueError('policies is empty; list some, as in policies = ["greedy", "whittle"]')
    methods = methods or [Method(name, name) for name in baselines()]
    if not isinstance(bound := spec.get("bound", False), bool):
        raise ValueError(f"bound must be true or false, not {checks.shown(bound)}")
    methods += [Method("bound", BOUND)] * bound
    label, uses = Counter(method.label for method in methods).most_common(1)[0]
    if uses > 1:
        raise ValueError(f"{label!r} is listed twice; remove one, or give each learner a name")
    return tuple(methods)


def _learner(written: Any) -> Method:
    table = written if isinstance(written, dict) else {"algorithm": written}
    # The keywords of a user's own function keep their case.
    settings = renamed(table.items(), lambda key: key.lower() if key.lower() in _OWN else key)
    if isinstance(settings.get("steps"), list):
        raise ValueError("a learner's steps must be one number; to sweep steps, list it in [grid]")
    algorithm = _text("learners", settings.pop("algorithm", "ppo"))
    if algorithm.lower() in ALGORITHMS:
        algorithm = algorithm.lower()
        settings = renamed(settings.items(), str.lower)
        if refused := settings.keys() & {*_RESERVED, *_RESERVED_FILES}:
            raise ValueError(f"a learner of a sweep cannot set {min(refused)}; remove it")
    elif not split_attribute(algorithm):
        raise ValueError(
            f"unknown learner {checks.shown(algorithm)}; "
            f"{checks.suggestion(algorithm, ALGORITHMS)}, or file.py:make"
        )
    return Method(str(settings.pop("name", algorithm.rpartition(":")[2])), algorithm, settings)


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{key} must list names in quotes, not {checks.shown(value)}")
    return value.strip().replace("\\", "/")
