import os
import shlex
import socket
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest
from helpers import SMALL, listening, require_programs, summary_bytes, wait_for, write_plugin

AWKWARD = 'it\'s "my" $HOME; 100%j `study` #1'
CONFIG = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket={folder}/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def output(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout.strip()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def cluster(monkeypatch):
    """A one-node Slurm cluster on the loopback address."""
    require_programs("slurmctld", "slurmd", "sbatch", "munged")
    if os.geteuid() != 0:
        pytest.skip("starting Slurm needs root")
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("Slurm would listen on this host's name, which is not loopback")
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        host, ports = socket.gethostname().split(".")[0], (free_port(), free_port())
        Path(folder, "slurm.conf").write_text(CONFIG.format(host=host, ports=ports, folder=folder))
        Path(folder, "key").write_bytes(os.urandom(128))
        os.chmod(f"{folder}/key", 0o600)
        monkeypatch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        files = [f"--{name}-file={folder}/{name}" for name in ("key", "pid", "seed")]
        daemons = [
            subprocess.Popen(["munged", "-F", "-f", f"--socket={folder}/munge.socket", *files])
        ]
        try:
            wait_for(Path(folder, "munge.socket").exists)
            daemons += [subprocess.Popen([name, "-D"]) for name in ("slurmctld", "slurmd")]
            wait_for(lambda: output("sinfo", "-h", "-o", "%t") == "idle")
            assert listening([psutil.Process(daemon.pid) for daemon in daemons]) <= {
                "127.0.0.1",
                "127.0.1.1",
            }
            yield
        finally:
            output("scancel", "--user=root")
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait()


def test_a_real_array_gives_the_same_summary_and_resubmits_only_what_is_unfinished(cli, cluster):
    study = [*SMALL, f"methods=[EM,{write_plugin()}]"]
    cli("run", *study, "out=local")
    # Task 2 fails as a pre-empted one would, until the file `mended` is there.
    setup = "slurm.setup=['test x$SLURM_ARRAY_TASK_ID != x2 -o -e mended']"
    words = (
        "slurm",
        *study,
        "shards=4",
        f"out={AWKWARD}",
        setup,
        "slurm.partition=main",
        "slurm.throttle=2",
    )
    page = Path(AWKWARD, "report.html")
    assert "4 of 4 shards" in cli(*words).out
    wait_for(lambda: not output("squeue", "-h"))
    assert "INCOMPLETE: 6 of 24" in page.read_text(encoding="utf-8")
    Path("mended").touch()
    assert "1 of 4 shards" in cli(*words).out
    wait_for(lambda: not output("squeue", "-h"))
    assert "INCOMPLETE" not in page.read_text(encoding="utf-8")
    assert summary_bytes(AWKWARD) == summary_bytes("local")
    assert len(list(Path(AWKWARD, "slurm").glob("shard-*.log"))) == 5
    assert "Nothing to submit" in cli(*words).out
    assert "sbatch refused" in cli(*words, "slurm.partition=none", "out=other", status=1).err


def test_the_printed_script_has_the_resources_and_runs_in_bash(cli):
    resources = {"time": "1-02:00:00", "memory": "4G", "partition": "a,b", "account": "my lab"}
    options = [f"slurm.{key}='{value}'" for key, value in resources.items()] + ["slurm.throttle=3"]
    study = [*SMALL, "title='a $(b) `c`; d'", f"out={AWKWARD}"]
    cli("run", *study, "shard=2/6")
    script = cli(
        "slurm", *study, *options, "shards=6", "slurm.setup=['touch set-up']", "--print"
    ).out
    directives = [
        shlex.split(line)[1] for line in script.splitlines() if line.startswith("#SBATCH")
    ]
    expected = [
        "--array=0-1,3-5%3",
        "--time=1-02:00:00",
        "--mem=4G",
        "--partition=a,b",
        "--account=my lab",
    ]
    assert set(expected) <= set(directives)
    subprocess.run(
        ["bash", "-c", script], env=os.environ | {"SLURM_ARRAY_TASK_ID": "4"}, check=True
    )
    assert Path("set-up").exists()
    out = cli("status", AWKWARD).out
    assert out.startswith("a $(b) `c`; d\n")
    assert "8 finished" in out


def test_slurm_needs_shards_and_sbatch(cli, monkeypatch):
    assert "shards=N" in cli("slurm", *SMALL, status=2).err
    monkeypatch.setenv("PATH", "")
    assert "Cannot run sbatch" in cli("slurm", *SMALL, "shards=2", status=1).err
