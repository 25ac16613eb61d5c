"""Running and judging policies. Names load on first use, so that ``ccopi --help`` is quick."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evaluation.harness import evaluate
    from evaluation.results import load_runs
    from evaluation.statistics import Estimate, mean_interval, paired_difference

__all__ = ["Estimate", "evaluate", "load_runs", "mean_interval", "paired_difference"]

_MODULES = {
    "Estimate": "statistics",
    "evaluate": "harness",
    "load_runs": "results",
    "mean_interval": "statistics",
    "paired_difference": "statistics",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'evaluation' has no attribute '{name}'")
    return getattr(importlib.import_module(f"evaluation.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
