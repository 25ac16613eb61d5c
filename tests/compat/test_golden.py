"""Every policy still gives the metrics that it gave when released.

After correcting a wrong result, rewrite the file with ``python -m tests.compat.test_golden``.
"""

import dataclasses
import json
from pathlib import Path

import pytest

import policies
from tests.helpers import ALL_CONDITIONS, fly

STORED = Path(__file__).with_name("golden.json")
WORLDS = {
    "tight": {"seed": 42},
    "bad radio": {"seed": 43, "uavs": 6, "radius": 2000, "loss": 0.3, "delay": 3, "injected": 3},
    "field": {"seed": 44, "uavs": 6, "loss": 0.3, "burst": 5} | ALL_CONDITIONS,
}


def measured(policy, world):
    metrics = dataclasses.asdict(fly(policy, **WORLDS[world]))
    if policy == "optimum":  # Which of several best plans is found is up to the solver's version.
        return {"upper_bound": metrics["upper_bound"]}
    return metrics


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("policy", policies.names())
def test_metrics_are_as_released(policy, world):
    stored, now = json.loads(STORED.read_text())[f"{policy}, {world}"], measured(policy, world)
    # The tolerance is for the last digit of another platform's maths library.
    expected = {k: pytest.approx(v, rel=1e-9) if type(v) is float else v for k, v in stored.items()}
    assert {key: now[key] for key in stored} == expected


if __name__ == "__main__":
    rows = [f'"{p}, {w}": {json.dumps(measured(p, w))}' for p in policies.names() for w in WORLDS]
    STORED.write_text("{\n" + ",\n".join(rows) + "\n}\n")
