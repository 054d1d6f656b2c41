"""Killing a store's writer 1,000 times at random moments: no announced verdict is lost, and the index agrees."""

import logging
import multiprocessing
import os
import random
import tempfile
import time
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


def write(folder: Path, line: Connection) -> None:
    """Open the store, then write, announce and index parts until killed."""
    logging.disable()
    line.send(0)
    writer = StoreWriter(folder)
    while True:
        number = writer.ledger.part + 1
        writer.add_event(Event("part", "started", 0, 0, part=number))
        writer.flush()
        writer.add_result(verdict_of(number))
        writer.flush()
        line.send(number)
        for table in ("parts", "events"):
            writer.store.index.update(table)


def killed_run(folder: Path, chance: random.Random) -> list[int]:
    """The numbers that a writer announced. It is killed as it opens the store, or after its first or second verdict."""
    context = multiprocessing.get_context(
        "spawn" if os.name == "nt" else "fork"
    )  # Imports would take most of the time.
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=write, args=(folder, theirs))
    process.start()
    theirs.close()
    heard = [ours.recv() for _ in range(chance.randint(1, 3))]
    time.sleep(chance.uniform(0, 0.02))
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
            StoreWriter(folder).close()
        runs = {folder: [n for _ in range(KILLS_A_STORE) for n in killed_run(folder, chance)] for folder in folders}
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
