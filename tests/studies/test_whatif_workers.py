"""Batches on real processes and on a real Dask cluster, with deaths and interruptions."""

import csv
import os
import pickle
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import srgopt
from srgopt.cli import main
from srgopt.dispatch.problem import SolverOptions
from srgopt.studies.batch.job import Job
from srgopt.studies.batch.model_files import model_files
from srgopt.studies.whatif.case import plan_case
from tests.studies.whatifs import cost_by_hand, wait_for, waiting_processes, write_scenario

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the tests send POSIX signals")
LOADS = {"name": "load", "load_scale": [0.5, 1.5]}


def held(folder):
    return {"name": "held", "converter": {"wind": {"control": {"folder": str(folder)}}}}


def test_a_case_that_kills_its_process_is_one_row_even_from_a_script_with_no_main_guard(tmp_path):
    tables = [{"name": "fatal", "converter": {"wind": {"control": {"fate": "die"}}}}, LOADS]
    (tmp_path / "script.py").write_text(
        "import srgopt\n"
        f"result = srgopt.whatif('study.toml', {tables}, method='none', jobs=1)\n"
        "print(result.exit_code, result['load-1.5'].plan.cost, result['fatal'].plan.message)\n"
    )
    write_scenario(tmp_path)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    code, cost, message = done.stdout.split(" ", 2)
    assert (int(code), float(cost)) == (4, pytest.approx(cost_by_hand(1.5)))
    assert message.startswith("Crashed: its process died of signal 9") and not done.stderr


@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_an_interrupted_command_leaves_no_worker_and_resumes(tmp_path, how, monkeypatch):
    # Editing the source while this runs would rightly void the stored results.
    monkeypatch.setattr("srgopt.studies.batch.store._code", bytes)
    psutil = pytest.importorskip("psutil")
    whatifs = f"""
        [[whatif]]
        name = "first"
        load_scale = 0.5
        [[whatif]]
        name = "held"
        converter.wind.control.folder = "{tmp_path}"
        [[whatif]]
        name = "last"
        load_scale = 1.5
    """
    path, out = write_scenario(tmp_path, whatifs), tmp_path / "out"
    start = (
        "import signal, sys; from srgopt.cli import main; "
        "from srgopt.studies.batch import store; store._code = bytes; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    arguments = ["whatif", str(path), "--out", str(out), "--method", "none", "-j", "1", "-q"]
    with subprocess.Popen([sys.executable, "-c", start, *arguments]) as command:
        try:
            worker = psutil.Process(wait_for(lambda: waiting_processes(tmp_path))[0])
            command.send_signal(getattr(signal, how))
            assert command.wait(120) == (130 if how == "SIGINT" else -9)

            def gone():
                try:
                    return worker.status() == psutil.STATUS_ZOMBIE
                except psutil.NoSuchProcess:
                    return True

            wait_for(gone)
        finally:
            (tmp_path / "go").touch()
    assert not (out / "summary.csv").exists()

    stored = {file: file.stat().st_mtime_ns for file in (out / ".resume").iterdir()}
    assert len(stored) == 2
    assert main([*arguments, "-j", "0"]) == 0
    assert stored == {file: file.stat().st_mtime_ns for file in stored}
    assert len(list((out / ".resume").iterdir())) == 4
    with (out / "summary.csv").open() as stream:
        costs = [float(row["cost"]) for row in csv.DictReader(stream)]
    assert costs == pytest.approx([cost_by_hand(scale) for scale in (1, 0.5, 1, 1.5)])


@pytest.fixture(scope="module")
def address():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    ) as cluster:
        yield cluster.scheduler_address


def test_a_batch_on_a_cluster_outlives_a_killed_worker(tmp_path, address):
    path = write_scenario(tmp_path)
    with ThreadPoolExecutor(1) as thread:
        tables = [held(tmp_path), LOADS]
        batch = thread.submit(srgopt.whatif, path, tables, method="none", scheduler=address)
        try:
            (worker,) = wait_for(lambda: batch.done() or waiting_processes(tmp_path))
            assert worker != os.getpid()
            os.kill(worker, signal.SIGKILL)
        finally:
            (tmp_path / "go").touch()
        result = batch.result(240)
    assert len(waiting_processes(tmp_path)) == 2
    costs = [case.plan.cost for case in result.cases]
    assert costs == pytest.approx([cost_by_hand(scale) for scale in (1, 0.5, 1.5)])


def test_an_os_error_on_a_worker_is_no_lost_scheduler(tmp_path, address):
    from srgopt.studies.batch.cluster import Cluster
    from srgopt.studies.batch.workers import WorkerLostError

    class Missing:
        def __reduce__(self):
            return open, (str(tmp_path / "missing"),)

    cluster = Cluster(address, None)
    try:
        with pytest.raises(WorkerLostError, match="on its worker, FileNotFoundError"):
            cluster.run(pickle.dumps(Missing()))
    finally:
        cluster.close()


def test_a_cluster_needs_none_of_our_files(tmp_path, address):
    from srgopt.studies.batch.cluster import Cluster

    scenario = srgopt.load_scenario(write_scenario(tmp_path))
    job = Job(scenario, model_files(scenario), "none", SolverOptions(), plan_case)
    for file in tmp_path.iterdir():
        file.unlink()
    cluster = Cluster(address, None)
    try:
        plan = pickle.loads(cluster.run(pickle.dumps(job))).plan
    finally:
        cluster.close()
    assert plan.stable and plan.cost == pytest.approx(cost_by_hand(1))
    assert plan.scenario.converters == plan.periods[0].scenario.converters == scenario.converters


def test_a_scheduler_that_cannot_be_reached_is_bad_input(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("srgopt.studies.batch.cluster.CONNECT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(
            srgopt.InputError, match=f"no Dask scheduler can be reached at {address}"
        ):
            srgopt.whatif(write_scenario(tmp_path), [LOADS], scheduler=address)
