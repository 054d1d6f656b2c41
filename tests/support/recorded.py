"""Recorded banks, made by the simulator."""

from support.banks import bank_text
from tubewatch.replay_data.record import record

STARVED = {"faults": [{"tubes": "T02", "flow": 0.5}]}


def recorded_bank(folder, seconds=6, simulator=STARVED, **tables):
    """The rig file of four recorded tubes, of which by default T02 gets half the flow."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "simulator.toml").write_text(bank_text(simulator=simulator, **tables), encoding="utf-8")
    return record(folder / "simulator.toml", folder, seconds)


def statuses(result):
    return [region.status for region in result.regions]
