"""The direction of imports, the public surface, and the docs' links and examples."""

import ast
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

from ccopi_env import observation
from ccopi_env.metrics import Metrics
from ccopi_env.options import Options
from policies.registry import METHODS

ROOT = Path(__file__).parents[1]
LAYERS = ["ccopi_env", "policies", "training", "evaluation"]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def imported_by(package):
    found = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path}: the kernel cache follows absolute imports only"
                found.add(node.module.split(".")[0])
    return found


@pytest.mark.parametrize("package", LAYERS)
def test_imports_go_one_way(package):
    forbidden = set(LAYERS[LAYERS.index(package) + 1 :])
    if package != "training":
        forbidden |= {"torch", "stable_baselines3"}
    assert not imported_by(package) & forbidden


def test_the_world_knows_no_policy_by_name():
    text = "".join(path.read_text() for path in (ROOT / "ccopi_env").rglob("*.py"))
    assert not [name for name in METHODS if f'"{name}"' in text]


def loaded_by(code):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    return subprocess.run(
        command, cwd=ROOT, check=True, capture_output=True, text=True
    ).stdout.split()


def test_only_training_itself_loads_torch_and_the_command_line_starts_light():
    code = "import training, policies, evaluation.harness; policies.make('cc-opi-learned')"
    assert "torch" not in loaded_by(code)
    assert not {"numpy", "numba", "pydantic"} & set(loaded_by("import evaluation.cli"))


@pytest.mark.parametrize("package", LAYERS)
def test_the_public_names_are_those_in_the_manual(package):
    page = (ROOT / "docs/contributing.md").read_text()
    row = next(line for line in page.splitlines() if line.startswith(f"| `{package}` |"))
    module = importlib.import_module(package)
    assert sorted(re.findall(r"`(\w+)`", row)[1:]) == sorted(module.__all__)
    assert set(module.__all__) <= set(dir(module))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("environment.md", Options.model_fields),
        ("environment.md", [n for k, v in vars(observation).items() if "FEATURES" in k for n in v]),
        ("metrics.md", Metrics.__slots__),
        ("methods.md", METHODS),
    ],
    ids=["options", "features", "metrics", "methods"],
)
def test_the_manual_names_everything(page, names):
    text = (ROOT / "docs" / page).read_text()
    assert not [name for name in names if f"`{name}`" not in text]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", ["README.md", "docs/environment.md", "docs/own-policy.md"])
def test_the_python_examples_run(page, capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    exec("\n".join(blocks), {"__name__": "example"})
    assert re.search(r"\d", capsys.readouterr().out)
