from pathlib import Path

import distributed
import psutil
import pytest
from helpers import SMALL, command, listening, summary_bytes, write_plugin

STUDY = ["run", *SMALL, "methods=[EM,mine.py:Mine]"]


@pytest.fixture
def expected(cli):
    Path("helper.py").write_text("LIMIT = 0\n")
    write_plugin(
        body="import helper\n        if sample.marker[0] > helper.LIMIT: warnings.warn('odd')"
    )
    cli(*STUDY, "out=local")
    return summary_bytes("local")


def test_a_cluster_of_its_own_gives_the_same_summary(expected):
    result = command(*STUDY, "backend=dask", "jobs=2", "out=d")
    assert (result.returncode, "Traceback" in result.stderr) == (0, False), result.stderr
    assert summary_bytes("d") == expected


def test_a_running_cluster_gets_the_plugin_and_gives_the_same_summary(expected, monkeypatch):
    home, local = Path.cwd(), "127.0.0.1:0"
    monkeypatch.chdir("local")  # the workers start where the plug-in is not
    options = {"dashboard_address": local, "worker_dashboard_address": local, "host": "127.0.0.1"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        assert listening([psutil.Process(), *psutil.Process().children()]) == {"127.0.0.1"}
        address = f"dask.scheduler={cluster.scheduler_address}"
        command(*STUDY, "backend=dask", address, "out=d", cwd=home, check=True)
        assert cluster.scheduler.n_tasks > 0
    assert summary_bytes(home / "d") == expected
