"""Threads and a Dask cluster on loopback give the same results, in order."""

import os
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import polars as pl
import pytest

from fdigen.host import parallel
from fdigen.monitoring import monitor
from fdigen.monitoring.simulator import Simulator
from fdigen.records import decoding
from fdigen.records.options import ReadOptions
from tests.support import SPECS, example_design, fdigen

pytestmark = pytest.mark.numba

# A worker to which neither fdigen nor what it reads files with is available.
WORKER = """
import asyncio, sys
sys.modules.update(dict.fromkeys(["fdigen", "polars", "sympy"]))
from distributed import Worker

async def serve():
    place = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Worker(sys.argv[1], nthreads=1, local_directory=".", **place) as worker:
        await worker.finished()

asyncio.run(serve())
"""


def test_threads_keep_order_and_take_few_jobs_ahead():
    taken, ticks, second_is_done = [], [], threading.Event()

    def work(job):
        if job == 0:
            assert second_is_done.wait(30)
        second_is_done.set()
        return job * job

    with parallel.workers(threads=2) as pool:
        jobs = (taken.append(job) or job for job in range(50))
        outcomes = pool.map(work, jobs, done=lambda: ticks.append(1))
        assert next(outcomes) == 0 and len(taken) == 4
        assert list(outcomes) == [job * job for job in range(1, 50)] and len(ticks) == 50


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    distributed = pytest.importorskip("distributed", reason="Dask is an optional extra")
    folder = tmp_path_factory.mktemp("workers")
    place = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=0, scheduler_kwargs={"dashboard": False}, **place
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        command = [sys.executable, "-c", WORKER, local.scheduler_address]
        processes = [subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) for _ in "ab"]
        try:
            client.wait_for_workers(2, timeout=120)
            pids = client.run(os.getpid)
            yield local, {at: next(p for p in processes if p.pid == pids[at]) for at in pids}
        finally:
            for process in processes:
                process.kill()
                process.wait()


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    spec = example_design("gas_pipeline").spec
    simulator, path = Simulator(spec, "inlet"), tmp_path_factory.mktemp("data") / "fleet.csv"
    frames = [pl.DataFrame(simulator.run(seed), spec.signals, orient="row") for seed in range(6)]
    pl.concat(f.with_columns(unit=i) for i, f in enumerate(frames)).write_csv(path)
    return path


def test_a_cluster_gives_the_same_output(cluster, fleet, tmp_path):
    command = ("run", SPECS / "gas_pipeline.yaml", fleet, "--by", "unit", "--json", "-o")
    here = fdigen(*command, tmp_path / "here.csv")
    there = fdigen(*command, tmp_path / "there.csv", "--scheduler", cluster[0].scheduler_address)
    assert (there.status, there.out) == (0, here.out), there.err
    assert here.out.count('"start"') >= 6
    assert (tmp_path / "there.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()


def test_a_worker_that_is_lost_in_mid_job_changes_nothing(cluster, fleet, monkeypatch):
    local, processes = cluster
    design = example_design("gas_pipeline")
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 20_000)
    sources = [monitor.file_source(str(fleet), design.spec, ReadOptions())] * 3
    advance, marker = monitor._advance, str(fleet.with_name("victim"))

    def run(scheduler):
        seen = [[] for _ in sources]
        observers = [lambda step: seen[step.stream.position].append(step.result.statistic)]
        streams = monitor.monitor(design, sources, observers=observers, scheduler=scheduler)
        return [repr(stream.events) for stream in streams], [np.concatenate(s) for s in seen]

    def advance_or_die(module, job):
        if job[0][0][0] is not None:  # the detector has a past to lose
            try:
                open(marker, "x").close()
                os._exit(1)
            except FileExistsError:
                pass
        return advance(module, job)

    expected = run(None)
    monkeypatch.setattr(monitor, "_advance", advance_or_die)
    found = run(local.scheduler_address)
    assert sorted(process.poll() or 0 for process in processes.values()) == [0, 1]
    assert found[0] == expected[0]
    np.testing.assert_array_equal(found[1], expected[1])


def test_losing_every_worker_or_the_scheduler_is_an_error(cluster, monkeypatch):
    local, processes = cluster
    monkeypatch.setattr(parallel, "PATIENCE", 5)
    with parallel.workers(local.scheduler_address) as pool:
        for process in processes.values():
            process.kill()
        monkeypatch.setattr(parallel, "PATIENCE", 0.5)
        with pytest.raises(parallel.ClusterError, match="workers"):
            list(pool.map(time.sleep, [0]))
        local.close()
        with pytest.raises(parallel.ClusterError):
            list(pool.map(time.sleep, [0]))


def test_no_scheduler_is_an_error(monkeypatch):
    pytest.importorskip("distributed", reason="Dask is an optional extra")
    monkeypatch.setattr(parallel, "PATIENCE", 0.5)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(parallel.ClusterError, match="no scheduler"), parallel.workers(address):
            pass
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(parallel.ClusterError, match=r"fdigen\[dask\]"), parallel.workers(address):
        pass
