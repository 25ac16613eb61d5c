"""A trained controller as plain arrays, and its file. Running it needs NumPy alone."""

import io
import json
import zipfile
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from ccopi_env.errors import Checked, InputError, checked
from ccopi_env.limits import MAX_FILE_BYTES, MAX_TIME_S
from ccopi_env.state import Table
from ccopi_env.textfiles import read_bytes, write_atomically
from policies.control import MARGIN, PREVIEW_ACTIONS, SPANS, Control
from policies.control_features import (
    OBSERVATION_LENGTH,
    PREVIEW,
    PREVIEW_FEATURES,
    PREVIEWS,
    SITUATION,
    SITUATION_FEATURES,
)

FORMAT = 1

Layers: TypeAlias = tuple[tuple[Table, Table], ...]  # weights (inputs, outputs) and biases
Activation: TypeAlias = Literal["relu", "tanh"]

_REMEDY = "Give a controller written by 'ccopi train' or training.export."
_LARGEST_WEIGHT = 1e6
_MOST_LAYERS = 16  # with the largest weight, this keeps every sum finite


class Controller(NamedTuple):
    """A map from a UAV's observation to its action."""

    control: Control
    activation: Activation
    actor: Layers  # from the observation to the action
    # From the situation and one preview to a score. If there is one, the best sets T_emergency.
    scorer: Layers = ()

    def predict(self, observations: Table) -> Table:
        """A row of actions for each row of observations."""
        actions = np.clip(self._through(self.actor, observations), -1, 1).astype(np.float32)
        if self.scorer:
            pairs = np.empty((len(observations), PREVIEWS, SITUATION + PREVIEW))
            pairs[..., :SITUATION] = observations[:, None, :SITUATION]
            pairs[..., SITUATION:] = observations[:, SITUATION:].reshape(-1, PREVIEWS, PREVIEW)
            scores = self._through(self.scorer, pairs.reshape(-1, SITUATION + PREVIEW))
            actions[:, MARGIN] = PREVIEW_ACTIONS[scores.reshape(-1, PREVIEWS).argmax(axis=1)]
        return actions

    def _through(self, layers: Layers, values: Table) -> Table:
        # In double precision, so that the order in which a machine sums cannot show in an action.
        for n, (weights, biases) in enumerate(layers):
            if n:
                values = np.maximum(values, 0) if self.activation == "relu" else np.tanh(values)
            values = np.matmul(values, weights, dtype=float) + biases
        return values


class _Header(Checked):
    format: Literal[1]
    interval_s: Annotated[int, Field(ge=1, le=MAX_TIME_S)]
    lock: bool
    activation: Activation
    meaning: dict[str, Any]


# What the numbers going in and out stand for. A file that says otherwise cannot be flown.
_MEANING = {
    "situation": list(SITUATION_FEATURES),
    "preview": list(PREVIEW_FEATURES),
    "previews": PREVIEWS,
    "spans": SPANS,
}


def save_controller(controller: Controller, path: Path) -> None:
    """Write a controller to an .npz file."""
    header = {"format": FORMAT, "activation": controller.activation, "meaning": _MEANING}
    arrays = {}
    for name, layers in (("actor", controller.actor), ("scorer", controller.scorer)):
        for n, (weights, biases) in enumerate(layers):
            arrays |= {f"{name}_weights_{n}": weights, f"{name}_biases_{n}": biases}
    write_arrays(path, header | controller.control._asdict(), arrays)


def load_controller(path: Path) -> Controller:
    """Read a controller, and check that it fits today's observation and actions."""
    values, arrays = read_arrays(path, FORMAT, _REMEDY)
    if "meaning" not in values:
        raise InputError(f"{path}: not a controller. {_REMEDY}")
    header = checked(_Header, values, f"{path}: damaged header")
    if header.meaning != _MEANING:
        raise InputError(f"{path}: trained on other observations or actions. Train it again.")
    control = Control(header.interval_s, header.lock)
    actor = _take_layers(path, arrays, "actor", OBSERVATION_LENGTH, len(control.parameters))
    scorer = _take_layers(path, arrays, "scorer", SITUATION + PREVIEW, 1) if arrays else ()
    if arrays:
        raise InputError(f"{path}: '{next(iter(arrays))}' belongs to no layer. {_REMEDY}")
    return Controller(control, header.activation, actor, scorer)


def write_arrays(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Write arrays and a JSON header to an .npz file that holds no pickle."""
    content = io.BytesIO()
    np.savez_compressed(content, header=json.dumps(header), allow_pickle=False, **arrays)
    write_atomically(path, content.getvalue())


def read_arrays(path: Path, newest: int, remedy: str) -> tuple[dict[str, Any], dict[str, Table]]:
    """The header and arrays of such a file, if its format is no later than ``newest``."""
    content = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(content) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError("it unpacks to more than the size limit")
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
            }
        if "header" not in arrays:
            raise ValueError("it has no header")
        header = json.loads(str(arrays.pop("header")))
        newer = header["format"] > newest
    except Exception as error:  # zipfile, zlib, NumPy and json each raise kinds of their own
        raise InputError(f"{path}: damaged or of another kind ({error}). {remedy}") from None
    if newer:
        raise InputError(
            f"{path}: has format {header['format']}, and this version reads up to {newest}. "
            "Upgrade ccopi."
        )
    return header, arrays


def _take_layers(path: Path, arrays: dict[str, Table], name: str, width: int, out: int) -> Layers:
    """Move one network out of ``arrays``. It must lead from ``width`` numbers to ``out``."""
    layers = []
    for n in range(_MOST_LAYERS):
        weights, biases = (arrays.pop(f"{name}_{part}_{n}", None) for part in ("weights", "biases"))
        if weights is None and biases is None:
            break
        if weights is None or biases is None or weights.shape != (width, *biases.shape[:1]):
            raise InputError(f"{path}: layer {n} of the {name} has the wrong shape. {_REMEDY}")
        if biases.ndim != 1 or not (_usable(weights) and _usable(biases)):
            raise InputError(f"{path}: layer {n} of the {name} has unusable numbers. {_REMEDY}")
        layers.append((weights.astype(float), biases.astype(float)))
        width = len(biases)
    if not layers or width != out:
        raise InputError(f"{path}: the {name} does not end in {out} outputs. {_REMEDY}")
    return tuple(layers)


def _usable(values: Table) -> bool:
    return values.dtype.kind == "f" and bool(np.all(np.abs(values) <= _LARGEST_WEIGHT))
