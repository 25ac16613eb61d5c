"""From an SB3 model to a controller that runs without torch."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from torch import nn

from ccopi_env.errors import InputError
from policies.control import Control
from policies.control_features import OBSERVATION_LENGTH
from policies.controller import Activation, Controller, Layers, save_controller
from training.network import PreviewPolicy

_ACTIVATIONS: dict[type, Activation] = {nn.ReLU: "relu", nn.Tanh: "tanh"}


def export(model: Any, path: str | PathLike[str]) -> None:
    """Write a PPO or A2C model, with the Tune env that it was trained on, to an .npz file."""
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"{path}: a controller is known by its ending. End the name in .npz.")
    save_controller(controller_of(model), Path(path))


def controller_of(model: Any) -> Controller:
    """The deterministic part of a model's policy."""
    policy, control = model.policy, _control_of(model)
    if isinstance(policy, PreviewPolicy):
        (weights, biases), *rest = _layers(policy.heads.actor)
        blind = np.pad(weights, ((0, OBSERVATION_LENGTH - len(weights)), (0, 0)))
        return Controller(control, "relu", ((blind, biases), *rest), _layers(policy.heads.scorer))
    if (
        type(policy) is not ActorCriticPolicy
        or type(policy.pi_features_extractor) is not FlattenExtractor
        or policy.activation_fn not in _ACTIVATIONS
        or policy.squash_output
    ):
        raise InputError(
            "This policy cannot be exported. Use PPO or A2C with training.PreviewPolicy, or with "
            "an MlpPolicy that has Tanh or ReLU, no features extractor and no squashed output."
        )
    layers = _layers([*policy.mlp_extractor.policy_net, policy.action_net])
    return Controller(control, _ACTIVATIONS[policy.activation_fn], layers)


def _control_of(model: Any) -> Control:
    env = model.get_env()
    if env is None or not env.has_attr("control"):
        raise InputError("The model has no Tune env. Give it its env with model.set_env(env).")
    normaliser = model.get_vec_normalize_env()
    if (normaliser and normaliser.norm_obs) or env.observation_space.shape != (OBSERVATION_LENGTH,):
        raise InputError(
            "A wrapper changes the observations, which are within [-1, 1] as they come. "
            "Train without it, or with norm_obs=False."
        )
    control: Control = env.get_attr("control", 0)[0]
    return control


def _layers(modules: Iterable[nn.Module]) -> Layers:
    return tuple(
        (module.weight.numpy(force=True).T.copy(), module.bias.numpy(force=True).copy())
        for module in modules
        if isinstance(module, nn.Linear)
    )
