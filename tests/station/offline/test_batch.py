import contextlib
import subprocess
import sys

import duckdb
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from distributed import Client

from support.recorded import recorded_bank
from support.station import TUBEWATCH, tubewatch, wait_until
from support.stepping import SteppedStation
from tubewatch.station.offline import reanalysis
from tubewatch.station.offline.analysis import analyze
from tubewatch.station.sources.addresses import free_ports
from tubewatch.stream.schemas import results_of

pytestmark = pytest.mark.slow


def regions_in(dataset, source):
    table = pq.read_table(dataset)
    [result] = results_of(table.filter(pc.field("input") == str(source)))
    return result.regions


@contextlib.contextmanager
def dask(*arguments, cwd):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    with subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"], cwd=cwd, **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_cluster_that_loses_a_worker_gives_what_analyze_does(tmp_path):
    rigs = [recorded_bank(tmp_path / f"part {seed}", camera={"seed": seed}) for seed in range(6)]
    (rigs[0].parent / "frames.npy").write_bytes(b"not a recording")
    port = free_ports(1)[0]
    address = f"tcp://127.0.0.1:{port}"
    worker = "worker", address, "--nthreads", "1", "--no-nanny"
    with (
        dask("scheduler", "--port", str(port), cwd=tmp_path),
        dask(*worker, "--name", "doomed", cwd=tmp_path) as doomed,
        dask(*worker, cwd=tmp_path),
        Client(address, timeout=120) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        folders = [str(rig.parent) for rig in rigs]
        command = [*TUBEWATCH, "batch", *folders, "--rig", rigs[1], "--to", tmp_path / "out", "--scheduler", address]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as batch:
            wait_until(lambda: all(client.processing().values()))
            doomed.kill()
            output, errors = batch.communicate(timeout=200)
    assert batch.returncode == 1 and "5 analysed, 0 already there, 1 failed" in output and "part 0" in errors
    assert "part 0" in (tmp_path / "out" / "_failures.csv").read_text(encoding="utf-8-sig")
    for rig in rigs[1:]:
        assert regions_in(tmp_path / "out", rig.parent) == analyze(rig).regions
    query = "select count(distinct recording) from read_parquet(?) where status = 'starved'"
    assert duckdb.execute(query, [str(tmp_path / "out" / "*" / "*.parquet")]).fetchall() == [(5,)]


def test_a_local_batch_resumes_and_redoes_what_a_new_rig_outdates(tmp_path):
    rig = recorded_bank(tmp_path / "bank", method={"update_s": 4.0})
    with SteppedStation(tmp_path, rig, record=True, store="run") as station:
        station.run_to_end()
    inputs = [tmp_path / "run", rig.parent / "frames.npy"]
    arguments = "batch", *inputs, "--rig", rig, "--to", tmp_path / "out", "--workers", 1
    assert "2 analysed" in tubewatch(*arguments).stdout
    assert [regions_in(tmp_path / "out", source) for source in inputs] == [analyze(rig).regions] * 2
    assert "0 analysed, 2 already there" in tubewatch(*arguments).stdout
    rig.write_text(rig.read_text().replace("_tolerance = 0.15", "_tolerance = 0.6"))
    assert "2 analysed" in tubewatch(*arguments).stdout
    assert set(pq.read_table(tmp_path / "out")["verdict"].to_pylist()) == {"pass"}


def test_results_from_other_software_are_not_reused(tmp_path, monkeypatch):
    job = reanalysis.Job(recorded_bank(tmp_path / "part"))
    before = job.version()
    assert job.version() == before
    monkeypatch.setattr(reanalysis, "software", lambda: "0.9.0+00000000")
    assert job.version() != before
