"""The policy in a Stable-Baselines3 zip, opened without running any code from the file."""

import base64
import contextlib
import io
import json
import os
import pickle
import zipfile
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib.ars.policies import ARSPolicy
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.sb2_compat import rmsprop_tf_like  # noqa: F401  A zip may name it.

from aoi_gym._learners.loading import isolated
from aoi_gym._networks import NetworkLike, resolve
from aoi_gym._policy import check_fit
from aoi_gym._problem import AnyNetwork

# Where the classes that a zip may name are defined.
_KNOWN = (
    "stable_baselines3.",
    "sb3_contrib.",
    "aoi_gym._learners.",
    "aoi_gym.agents.",
    "torch.nn.modules.",
    "torch.optim.",
)
_REMEDY = "load it in a file of your own, and give file.py:name"


def load_zip(path: str | os.PathLike[str], network: NetworkLike) -> BasePolicy:
    """The policy of the model that `model.save` wrote to `path`, if it fits `network`."""
    network = resolve(network)
    try:
        with zipfile.ZipFile(path) as archive:
            data, weights = json.loads(archive.read("data")), archive.read("policy.pth")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is not a model that Stable-Baselines3's save wrote") from None
    try:
        with isolated():
            policy = _policy(data, weights, network)
    except pickle.UnpicklingError:
        raise ValueError(
            f"{path} needs code of its own, such as a custom policy or feature extractor, and "
            f"code in a zip is never run; if you trust it, {_REMEDY}"
        ) from None
    except Exception as error:  # Settings and weights from a file can fail in any way.
        raise ValueError(f"cannot load {path}: {error}; {_REMEDY}") from error
    try:
        check_fit(policy, network)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return policy


def _policy(data: dict[str, Any], weights: bytes, network: AnyNetwork) -> BasePolicy:
    """The spaces are read from the plain text that Stable-Baselines3 writes beside each pickle."""
    observed, acted = data["observation_space"], data["action_space"]
    if not observed[":type:"].endswith(".Box'>") or not acted[":type:"].endswith(".Discrete'>"):
        raise ValueError("it was trained behind wrappers that change the spaces")
    kind, settings = _resolved(_unpickled(data["policy_class"])), _unpickled(data["policy_kwargs"])
    if not isinstance(settings, dict):
        raise pickle.UnpicklingError
    # A ClientPolicy's own network may hold code, and the one that it is to play serves as well.
    own = {"network": network} if settings.pop("network", None) else {}
    settings = _resolved(settings) | own
    if not issubclass(kind, BasePolicy):
        raise pickle.UnpicklingError
    if not issubclass(kind, ARSPolicy):
        settings["lr_schedule"] = lambda _: 1e-3  # Only training reads it.
    observations = gym.spaces.Box(-np.inf, np.inf, tuple(observed["_shape"]))
    policy = kind(observations, gym.spaces.Discrete(int(acted["n"])), **settings)
    policy.load_state_dict(torch.load(io.BytesIO(weights), "cpu", weights_only=True))
    return policy


def _unpickled(entry: Any) -> Any:
    if not isinstance(entry, dict) or ":serialized:" not in entry:
        return entry
    with contextlib.suppress(TypeError, AttributeError):  # It tried to use what it had asked for.
        return _Unpickler(io.BytesIO(base64.b64decode(entry[":serialized:"]))).load()
    raise pickle.UnpicklingError


class _Inert:
    """Stands for a class or a function that a pickle names, and does nothing when it is called."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        pass


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        return type(name, (_Inert,), {"__module__": module})


def _resolved(value: Any) -> Any:
    """`value` with the libraries' layers, policies and optimizers in place of their stand-ins."""
    if isinstance(value, type) and value.__module__.startswith(_KNOWN):
        for kind in (*_subclasses(torch.nn.Module), *_subclasses(torch.optim.Optimizer)):
            if (kind.__module__, kind.__name__) == (value.__module__, value.__name__):
                return kind
    if isinstance(value, _Inert) and type(value).__name__ == "scalar":  # A number of NumPy's.
        form, data = value.arguments
        return np.frombuffer(data, form.arguments[0]).item()
    if isinstance(value, type | _Inert):
        raise pickle.UnpicklingError
    if isinstance(value, dict):
        return {key: _resolved(item) for key, item in value.items()}
    return type(value)(map(_resolved, value)) if isinstance(value, list | tuple) else value


def _subclasses(kind: Any) -> Iterator[type]:
    yield kind
    for child in kind.__subclasses__():
        yield from _subclasses(child)
