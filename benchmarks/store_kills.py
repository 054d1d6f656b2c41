"""Killing a store's writer 1,000 times at random moments: no announced verdict is lost, and the index agrees."""

import logging
import multiprocessing
import os
import random
import statistics
import tempfile
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path

from measuring import Row, show

from tubewatch.stream.results import Event, RegionResult, Result
from tubewatch.stream.schemas import results_of
from tubewatch.stream.store import Store
from tubewatch.stream.store_writer import StoreWriter
from tubewatch.stream.verify import verify

STORES, KILLS_A_STORE = 50, 20


def verdict_of(number: int) -> Result:
    """A verdict that its number determines."""
    regions = tuple(RegionResult(f"T{i}", "ok", 2400.0 + number + i) for i in range(4))
    return Result("periodic", "pass" if number % 3 else "fail", regions, final=True, part=number, serial=f"S{number}")


def add_part(writer: StoreWriter, announce: Callable[[int], object]) -> None:
    """Start a part, write its verdict, announce it and index it."""
    number = writer.ledger.part + 1
    writer.add_event(Event("part", "started", 0, 0, part=number))
    writer.flush()
    writer.add_result(verdict_of(number))
    writer.flush()
    announce(number)
    for table in ("parts", "events"):
        writer.store.index.update(table)


def write(folder: Path, line: Connection) -> None:
    """Open the store, and add parts until killed."""
    logging.disable()
    line.send(0)
    writer = StoreWriter(folder)
    while True:
        add_part(writer, line.send)


def killed_run(folder: Path, chance: random.Random, spans_s: list[float]) -> list[int]:
    """The numbers that a writer announced before it was killed, as it opened the store or after its first verdict.

    `spans_s` gathers the times from a start to a first verdict, so that kills spread over the work on any machine.
    """
    context = multiprocessing.get_context(
        "spawn" if os.name == "nt" else "fork"
    )  # Imports would take most of the time.
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=write, args=(folder, theirs))
    process.start()
    theirs.close()
    heard, started_s = [ours.recv()], time.monotonic()
    if chance.random() < 0.6:
        heard.append(ours.recv())
        spans_s.append(time.monotonic() - started_s)
    time.sleep(chance.uniform(0, statistics.median(spans_s[-9:])))
    process.kill()
    process.join()
    with ours:
        try:
            while True:
                heard.append(ours.recv())
        except (EOFError, OSError):
            return heard[1:]


def measure() -> list[Row]:
    """Each store is restarted after each kill, and checked after its last."""
    chance, verdicts, lost, twice, astray, torn = random.Random(0), 0, 0, 0, 0, 0
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["TUBEWATCH_STATE"] = scratch
        folders = [Path(scratch, f"store-{n}") for n in range(STORES)]
        for folder in folders:
            with StoreWriter(folder) as writer:
                add_part(writer, int)  # This also loads all that the forked writers need.
        spans_s = [0.02]
        runs = {f: [n for _ in range(KILLS_A_STORE) for n in killed_run(f, chance, spans_s)] for f in folders}
        for folder, announced in runs.items():
            store = Store(folder, warns=False)
            recorded = [part for batch in store.batches("parts") for part in results_of(batch)]
            kinds = [each.kind for each in verify(store).damage]
            verdicts += len(announced)
            lost += sum(verdict_of(number) not in recorded for number in announced)
            twice += sum(len(each) - len(set(each)) for each in (announced, [event.number for event in store.events()]))
            astray += store.parts() != recorded or bool(set(kinds) - {"torn", "set_aside"})
            torn += len(kinds)
    ours = f"of {verdicts:,} announced verdicts {lost} lost; {twice} numbers given twice; {astray} indexes astray"
    return [Row(f"{STORES * KILLS_A_STORE:,} kills", ours, f"{torn} torn tails", "none", lost == twice == astray == 0)]


if __name__ == "__main__":
    show(measure())
