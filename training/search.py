"""The search for the best fixed parameters, by the cross-entropy method."""

from collections.abc import Sequence

import numpy as np

from ccopi_env.options import Options
from ccopi_env.state import Table
from policies.base import Policy
from policies.cc_opi_policy import CcOpi, Parameters
from policies.control import factors
from policies.control_features import OBSERVATION_LENGTH
from policies.controller import Controller
from training.mix import draw_seed, outcomes
from training.recipe import Recipe

_CANDIDATES = 24
_ELITE = 6
_FIRST_SPREAD = 0.5
_LEAST_SPREAD = 0.08
_STEP = 0.6  # towards the elite; the rest is memory, which averages out the noise


class FixedSearch:
    """Searches the controller's own action space. A stretch is one generation."""

    def __init__(self, recipe: Recipe, mix: Sequence[Options]) -> None:
        self._recipe, self._mix = recipe, mix
        self._mean = np.zeros(len(recipe.control.parameters))
        self._spread = np.full_like(self._mean, _FIRST_SPREAD)

    def learn(self, flown: int, until: int, seed: int) -> int:
        rng = np.random.default_rng(seed)
        first = draw_seed(rng)
        seeds = range(first, first - (flown - until) // _CANDIDATES)
        actions = rng.normal(self._mean, self._spread, (_CANDIDATES, len(self._mean))).clip(-1, 1)
        # All candidates fly the same missions, so that they differ by their parameters alone.
        results = np.array([outcomes(self._policy(action), self._mix, seeds) for action in actions])
        elite = actions[np.argsort(-self._recipe.objective(*results.T), kind="stable")[:_ELITE]]
        spread = np.sqrt(np.mean((elite - self._mean) ** 2, axis=0))
        self._mean += _STEP * (elite.mean(axis=0) - self._mean)
        self._spread = np.maximum(self._spread + _STEP * (spread - self._spread), _LEAST_SPREAD)
        return flown + _CANDIDATES * len(seeds)

    def controller(self) -> Controller:
        layer = np.zeros((OBSERVATION_LENGTH, len(self._mean))), self._mean.copy()
        return Controller(self._recipe.control, "relu", (layer,))

    def policy(self) -> Policy:
        return self._policy(self._mean)

    def arrays(self) -> dict[str, Table]:
        return {"mean": self._mean, "spread": self._spread}

    def restore(self, arrays: dict[str, Table]) -> None:
        self._mean, self._spread = arrays["mean"], arrays["spread"]

    def log(self, figures: dict[str, float]) -> None:
        """The learning curve is all that a search keeps."""

    def _policy(self, action: Table) -> Policy:
        return CcOpi("cc-opi-tuned", **parameters_of(self._recipe.control.parameters, action))


def parameters_of(names: Sequence[str], action: Table) -> dict[str, float]:
    """The parameters that an action makes of the paper's."""
    paper = Parameters().model_dump()
    pairs = zip(names, factors(action).tolist(), strict=True)
    return {name: paper[name] * factor for name, factor in pairs}
