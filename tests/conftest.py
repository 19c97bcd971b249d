import gc
from typing import NamedTuple

import pytest
from hypothesis import settings

from simstudy.cli.main import main
from simstudy.config.allocation import default_jobs

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # as the program does


def pytest_xdist_auto_num_workers():
    """One more than the cores, since many tests wait for a scheduler or a time limit."""
    return default_jobs() + 1


class Outcome(NamedTuple):
    out: str
    err: str


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and require its exit status."""

    def run(*words, status=0):
        capsys.readouterr()
        found = main([str(word) for word in words])
        outcome = Outcome(*capsys.readouterr())
        assert found == status, outcome.err
        return outcome

    return run
