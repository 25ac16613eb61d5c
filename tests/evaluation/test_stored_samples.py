from pathlib import Path

from evaluation import load_runs
from evaluation.studies.declaration import find_studies
from evaluation.studies.plan import Plan

SAMPLES = Path(__file__).parents[1] / "compat"


def test_a_results_folder_of_format_1_opens():
    runs = load_runs(SAMPLES / "results-v1")
    assert runs["policy"].tolist() == ["pi-c"] * 2 + ["cc-opi[lambda=5]"] * 2
    assert runs["tcr"].tolist() == [6 / 11, 6 / 12, 8 / 11, 10 / 12]
    assert runs["rescue_rate"].isna().tolist() == [True, True, False, False]
    assert set(runs["world"]) == {"uavs=4,loss=0.1"}


def test_a_study_of_format_1_opens():
    cases = Plan(find_studies([str(SAMPLES / "study-v1.toml")])).cases
    assert [case.options.battery for case in cases] == [None] * 4 + [900] * 4
    assert cases[-1].parameters == {"lambda": 5, "beta": 100, "lock": False}
    assert (cases[-1].seeds, cases[-1].options.uavs) == ((1, 2), 4)
