"""Learning: envs for parameter control and task choice, PPO, and export.

Importing this registers the envs. The names that need the ``train`` extra load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium
import pettingzoo

if TYPE_CHECKING:
    from training.exporting import export
    from training.mix import worlds
    from training.network import PreviewPolicy
    from training.run import train
    from training.vec_env import DispatchVecEnv, TuneVecEnv

__all__ = [
    "DispatchVecEnv",
    "PreviewPolicy",
    "TuneVecEnv",
    "export",
    "train",
    "worlds",
]

_MODULES = {
    "DispatchVecEnv": "vec_env",
    "PreviewPolicy": "network",
    "TuneVecEnv": "vec_env",
    "export": "exporting",
    "train": "run",
    "worlds": "mix",
}

pettingzoo.register("parallel", "ccopi/Tune-v0", "training.tune_env:TuneEnv")
pettingzoo.register("aec", "ccopi/Tune-v0", "training.tune_env:aec_env")
gymnasium.register("ccopi/Tune-v0", "training.tune_env:CentralTuneEnv")
gymnasium.register("ccopi/Dispatch-v0", "training.dispatch_env:DispatchEnv")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'training' has no attribute '{name}'")
    try:
        return getattr(importlib.import_module(f"training.{_MODULES[name]}"), name)
    except ModuleNotFoundError as error:
        from training.run import EXTRA_MODULES, NO_EXTRA

        if error.name not in EXTRA_MODULES:
            raise
        raise ModuleNotFoundError(NO_EXTRA, name=error.name) from None


def __dir__() -> list[str]:
    return __all__
