"""Batch analysis of many recordings on a Dask cluster, into one partitioned Parquet dataset."""

import contextlib
import hashlib
import logging
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ...drivers.source import import_extra
from ...stream.errors import InputError
from ...stream.export import export
from ...stream.results import Result
from ...stream.schemas import RESULTS, results_batch
from .reanalysis import Job, software

FAILURES = "_failures.csv"  # Dataset readers pass over names that start with an underscore.
_VERSION_KEY = b"tubewatch.input"


def run_batch(
    jobs: Sequence[Job], dataset: Path, scheduler: str | None, workers: int | None, advance: Callable[[float], None]
) -> tuple[int, dict[Path, str]]:
    """Do the jobs that the dataset lacks. Returns how many it already had, and why each failed one did."""
    distributed = import_extra("distributed", "batch")
    try:
        dataset.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{dataset}: cannot be made ({error.strerror}); choose another place") from error
    failures: dict[Path, str] = {}
    versions: dict[Job, str] = {}
    for job in jobs:
        try:
            if (version := job.version()) != _stored_version(_partition(dataset, job)):
                versions[job] = version
        except (InputError, OSError) as error:
            failures[job.source] = str(error)
    kept = len(jobs) - len(versions) - len(failures)
    if versions:
        with _client(distributed, scheduler, min(workers or os.cpu_count() or 1, len(versions))) as client:
            futures = {client.submit(_work, job, software(), pure=False): job for job in versions}
            for done, future in enumerate(distributed.as_completed(futures), len(jobs) - len(versions) + 1):
                job = futures[future]
                if isinstance(found := _outcome(future), str):
                    failures[job.source] = found
                else:
                    _write(found, job, versions[job], _partition(dataset, job))
                future.release()
                advance(done)
    for job in jobs:
        if job.source in failures:  # Its results under an earlier rig must not pass for new ones.
            _partition(dataset, job).unlink(missing_ok=True)
    _list_failures(failures, dataset / FAILURES)
    return kept, failures


def _work(job: Job, wanted: str) -> list[Result] | str:
    if software() != wanted:
        return f"the worker has tubewatch {software()}, and this host {wanted}; install the same on both"
    try:
        return job.results()
    except InputError as error:
        return str(error)


def _outcome(future: Any) -> list[Result] | str:
    try:
        return future.result()
    except Exception as error:  # Whatever went wrong on a worker costs that input alone.
        return f"the cluster could not finish it ({type(error).__name__}: {error})"


@contextlib.contextmanager
def _client(distributed: Any, scheduler: str | None, workers: int) -> Iterator[Any]:
    # Dask raises its logger to INFO on import. `silence_logs` acts only on its own handler, and ours is the root's.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with contextlib.ExitStack() as stack:
        local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
        place = scheduler or stack.enter_context(
            distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **local)
        )
        try:
            client = stack.enter_context(distributed.Client(place, timeout=15))
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers there ({error})") from error
        yield client


def _partition(dataset: Path, job: Job) -> Path:
    source = job.source.parent if job.source.name == "rig.toml" else job.source
    name = re.sub(r"[^A-Za-z0-9]+", "-", source.name)[:60]
    return dataset / f"recording={name}-{hashlib.sha256(os.fsencode(job.source)).hexdigest()[:8]}" / "results.parquet"


def _stored_version(path: Path) -> str | None:
    try:
        return (pq.read_schema(path).metadata or {}).get(_VERSION_KEY, b"").decode()
    except (OSError, pa.ArrowException):
        return None


def _write(results: list[Result], job: Job, version: str, path: Path) -> None:
    schema = RESULTS.append(pa.field("input", pa.string())).with_metadata(RESULTS.metadata | {_VERSION_KEY: version})
    rows = results_batch(results)
    inputs = pa.array([str(job.source)] * len(rows), pa.string())
    with contextlib.suppress(OSError):
        path.parent.mkdir(exist_ok=True)
    export([pa.RecordBatch.from_arrays([*rows.columns, inputs], schema=schema)], schema, path)


def _list_failures(failures: dict[Path, str], path: Path) -> None:
    path.unlink(missing_ok=True)
    if failures:
        rows = pa.record_batch({"input": list(map(str, failures)), "reason": list(failures.values())})
        export([rows], rows.schema, path)
