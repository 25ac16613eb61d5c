import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from evaluation.cli import main

ROOT = Path(__file__).parents[2]

USERS_MODULE = """
import os
import random

import numpy as np


class First:
    def __init__(self, skip=0):
        self.skip = skip

    def decide(self, view, packets):
        tasks = [k for k in view.tasks if view.can_serve(k)][self.skip :]
        return tasks[0] if tasks else None


class Flaky(First):
    def decide(self, view, packets):
        if len(view.tasks) and view.tasks[0].x == float(os.environ.get("BAD_X", -1)):
            if "HARD" in os.environ:
                os._exit(9)
            raise KeyError("no luck")
        return super().decide(view, packets)


class Invalid:
    def decide(self, view, packets):
        return 999


class Dice:
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def act(self, observations):
        draw = random.randrange(9) + np.random.randint(9) + self.rng.integers(9)
        masks = {agent: np.flatnonzero(seen["action_mask"]) for agent, seen in observations.items()}
        return {agent: int(mask[draw % len(mask)]) for agent, mask in masks.items()}


dice = Dice()
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A user's folder, with policies in mine.py and names that clash with our packages."""
    (tmp_path / "mine.py").write_text(USERS_MODULE)
    (tmp_path / "training.py").write_text("raise SystemExit('the wrong training')")
    (tmp_path / "evaluation").mkdir()
    (tmp_path / "evaluation/__init__.py").write_text("raise SystemExit('the wrong evaluation')")
    monkeypatch.setattr(sys, "path", [os.path.abspath(entry) for entry in sys.path])
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def ccopi(home, monkeypatch, capsys):
    """Run the command in this process; gives its status, output and errors."""

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["ccopi", *line.split(), *more])
        with pytest.raises(SystemExit) as ended:
            main()
        return (ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def start(home):
    """Start Python in the user's folder, without that folder on its path, as a command is."""
    started = []
    # A suite that runs in the background ignores Ctrl-C, and its children would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)

    def run(*arguments):
        command = [sys.executable, "-P", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, start_new_session=True, **pipes))
        return started[-1]

    yield run
    signal.signal(signal.SIGINT, inherited)
    for process in started:
        process.kill()
        process.communicate()
