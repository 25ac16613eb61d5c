"""A stored scenario of format 1 keeps its meaning."""

import json
from pathlib import Path

import pytest

import policies
from ccopi_env import load_scenario
from ccopi_env.options import options
from evaluation.importing.export import routes_geojson

SAMPLE = Path(__file__).with_name("scenario_format_1.json")


def test_the_sample_uses_every_key_and_each_keeps_its_value():
    stored = json.loads(SAMPLE.read_text("utf-8"))
    loaded = load_scenario(SAMPLE).model_dump(mode="json")
    assert loaded.keys() == stored.keys()
    for key, value in stored.items():
        assert (loaded[key][0] == value[0]) if key in ("uavs", "tasks") else (loaded[key] == value)


def test_saving_the_sample_changes_nothing(tmp_path):
    load_scenario(SAMPLE).save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text("utf-8") == SAMPLE.read_text("utf-8")


def test_the_sample_flies_and_lies_on_the_map():
    metrics = policies.make("greedy").fly(options(scenario=SAMPLE), 0)
    assert metrics.completed == 2
    base = routes_geojson(load_scenario(SAMPLE), {})["features"][-1]
    # 200 m east of zone 32's central meridian, which is at 9 degrees.
    assert base["geometry"]["coordinates"] == pytest.approx([9.0026, 46.9544], abs=1e-4)
