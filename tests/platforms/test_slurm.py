"""The manual's job script, and dask-jobqueue, on the SLURM that `.ci/slurm` starts."""

import json
import os
import re
import socket
import ssl
import subprocess
import time
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
from helpers import ROOT, U

import relframe as rf
from relframe.evaluation.journal.reader import read_journal

# That sbatch is there is not enough: on a real cluster, these jobs would be charged to someone
pytestmark = pytest.mark.skipif(
    not os.environ.get("RELFRAME_TEST_SLURM"), reason="it needs SLURM: run .ci/slurm"
)
DRIVER = """
import os, relframe as rf

job = '[ ! -e ../../{name}.hang ] || exec sleep 987'
solver = rf.ExternalModel(["sh", "-c", job], {{}}, lambda folder, x: x, workdir="runs")

def method(g):
    g([[0.0], [1.0], [2.0]])
    g.evaluator.progress.report(0.002, (0.001, 0.004))
    if not os.path.exists("restarted"):
        open("{name}.hang", "w").close()
    g([[3.0], [4.0]])
    return rf.Estimate(pf=0.003)

rf.analyze(rf.Problem({{"x": rf.Normal(3, 1)}}, solver), method)
"""


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def wait(condition):
    deadline = time.monotonic() + 300  # SLURM looks at time limits only twice a minute
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.5)


def solvers():
    return [p for p in psutil.process_iter(["cmdline"]) if p.info["cmdline"] == ["sleep", "987"]]


@pytest.fixture(autouse=True)
def _an_empty_queue_afterwards(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    for job in slurm("squeue", "-h", "-o", "%i").split():
        slurm("scancel", job)
    wait(lambda: not slurm("squeue", "-h"))
    for log in tmp_path.glob("slurm-*.out"):
        print(log.name, log.read_text())


def scripts_of_the_manual():
    """As it stands, and with the lines for TLS put where the manual says."""
    section = (ROOT / "docs/solvers.md").read_text("utf-8").partition("\n## A cluster\n")[2]
    script, tls = re.findall(r"^```sh\n(.*?)^```", section, re.DOTALL | re.MULTILINE)
    return script, script.replace("\ndask scheduler", f"\n{tls}dask scheduler")


def submit(name, script):
    Path(f"{name}.py").write_text(DRIVER.format(name=name))
    Path(f"{name}.sh").write_text(script)
    return slurm("sbatch", "--parsable", "--ntasks=2", f"{name}.sh", name)


def saved(job):
    wait(lambda: job not in slurm("squeue", "-h", "-o", "%i").split())
    assert Path("results", job, "report.html").exists()
    return rf.load(f"results/{job}/01-method.json")


def is_greeted(address, pem, shows_key):
    context = ssl.create_default_context(cafile=pem)
    context.check_hostname = False
    if shows_key:
        context.load_cert_chain(pem)
    where = urlsplit(address)
    with socket.create_connection((where.hostname, where.port), 60) as plain:
        try:
            with context.wrap_socket(plain) as connection:
                return bool(connection.recv(1))
        except (ssl.SSLError, ConnectionError):
            return False


def test_two_jobs_share_a_node_save_at_their_end_and_restart():
    plain, with_tls = scripts_of_the_manual()
    timed, cancelled = submit("bracket", plain), submit("beam", with_tls)
    wait(lambda: len(solvers()) == 4)
    assert slurm("squeue", "-h", "-o", "%T").split() == ["RUNNING"] * 2

    address = json.loads(Path(f"scheduler-{cancelled}.json").read_text())["address"]
    pem = Path(f"key-{cancelled}.pem")
    assert address.startswith("tls://") and pem.stat().st_mode & 0o77 == 0
    assert is_greeted(address, pem, shows_key=True) and not is_greeted(
        address, pem, shows_key=False
    )

    slurm("scontrol", "update", f"JobId={timed}", "TimeLimit=1")
    slurm("scancel", cancelled)  # which ends all its processes at once, with no warning
    for name, job in {"bracket": timed, "beam": cancelled}.items():
        result = saved(job)
        assert (result.pf, result.unfinished) == (0.002, True)
        assert read_journal(f"{name}.db").errors == [""] * 3
    wait(lambda: not solvers())

    Path("restarted").touch()
    Path("bracket.hang").unlink()
    result = saved(submit("bracket", plain))
    assert (result.pf, result.n_replayed, result.n_made) == (0.003, 3, 2)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_max_time_holds_when_the_workers_job_is_cancelled():
    from dask_jobqueue import SLURMCluster
    from distributed import Client

    def margin(x):
        if x > 0:
            os.system("scancel $SLURM_JOB_ID")
            time.sleep(987)
        return x

    def method(g):
        g([[0.0]])
        return rf.Estimate(pf=g([[1.0], [2.0]]).mean())

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        SLURMCluster(cores=1, memory="1GB", scheduler_options=local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.scale(1)
        client.wait_for_workers(1, timeout=300)
        with pytest.warns(rf.ReliabilityWarning, match="max_time=20 seconds ran out"):
            result = rf.analyze(rf.Problem({"x": U}, margin), method, executor=client, max_time=20)
        assert (result.converged, result.n_evals) == (False, 1) and not client.nthreads()
