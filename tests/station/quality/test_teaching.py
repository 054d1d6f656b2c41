import json

import numpy as np
import pytest
from scipy import stats

from support.banks import bank, bank_text
from support.station import in_process
from support.stepping import SteppedStation
from support.stores import NORMAL_SHARES, production, stored
from tubewatch.station.quality import teaching
from tubewatch.station.rig import load_rig
from tubewatch.stream.audit import audit_rows
from tubewatch.stream.backup import back_up
from tubewatch.stream.errors import InputError
from tubewatch.stream.requests import StartPart, TeachIn
from tubewatch.stream.results import Result
from tubewatch.stream.store import Store

# Part 31 lacks 18% of T01's flow and passed, 32 is starved, and 33 is 6% short in T04 and failed for that.
PAST = [
    *production(30),
    *production(1, 1, 0, first=31, flows={"T01": 0.82}),
    *production(1, 2, 0, first=32, flows={"T02": 0.5}),
    *production(1, 3, 0, first=33, flows={"T04": 0.94}),
    *production(1, 4, first=34, master="good"),
    *production(1, 5, first=35, recipe="wide"),
]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return Store(stored(tmp_path_factory.mktemp("past"), PAST))


def test_each_tube_gets_its_own_share_and_a_prediction_interval_and_the_past_is_judged_again(store):
    proposal = teaching.propose(store, bank(), None, range(1, 31), 0.02)
    flows = np.array([[region.flow_share for region in part.regions] for part in PAST[:30]])
    half = stats.t.isf(0.005 / 8 / 2, 29) * np.sqrt(31 / 30) * flows.std(axis=0, ddof=1) + 2 * 0.003
    assert [tube.flow.share for tube in proposal.tubes] == pytest.approx(list(NORMAL_SHARES.values()), rel=0.006)
    assert [tube.flow.tolerance for tube in proposal.tubes] == pytest.approx(half / flows.mean(axis=0), abs=0.001)
    assert (proposal.outliers, proposal.notes) == ((), ())
    tried = teaching.back_tested(store, bank(), teaching.propose(store, bank(), None, range(1, 31), 0.08))
    assert (tried.tried, [(one.part, one.would_be) for one in tried.rejudged]) == (33, [(33, "pass"), (31, "fail")])
    assert tried.rejudged[1].text == "T01 gets 82% of its normal flow"


def test_an_outlier_is_named_and_never_widens_a_limit_past_the_recipe_s(store):
    proposal = teaching.propose(store, bank(), None, range(20, 32), 0.05)
    assert [(one.part, one.text[:3]) for one in proposal.outliers] == [(31, "T01")]
    assert proposal.tubes[0].flow.tolerance == 0.15 < proposal.tubes[0].flow.needed


@pytest.mark.parametrize(
    ("more", "words"),
    [([32], "did not pass"), ([34], "master part"), ([35], "recipe wide"), ([99], "no part 99"), ([], "and has 9")],
)
def test_only_enough_good_parts_of_the_recipe_teach(store, more, words):
    with pytest.raises(InputError, match=words):
        teaching.propose(store, bank(), None, [*range(1, 10), *more], 0.05)


def test_saving_is_refused_in_a_backup_which_stays_one(store, tmp_path):
    (tmp_path / "rig.toml").write_text(text := bank_text(parts={"trigger": "request"}))
    back_up(store, tmp_path / "copy")
    run = in_process("teach", tmp_path / "rig.toml", tmp_path / "copy", "--parts", "1-30", "--save")
    assert run.returncode == 2 and "is a backup" in run.stderr
    assert (tmp_path / "rig.toml").read_text() == text and back_up(store, tmp_path / "copy").files == 0


@pytest.mark.slow
def test_the_command_saves_a_version_that_catches_what_the_median_missed(tmp_path):
    flows = [0.012 * share for share in NORMAL_SHARES.values()]
    simulator = {"flow_kg_s": flows, "faults": [{"tubes": "T01", "flow": 0.8, "parts": [37]}]}
    (tmp_path / "rig.toml").write_text(bank_text(parts={"trigger": "request"}, simulator=simulator))
    stored(tmp_path / "store", PAST)
    options = "--without", "31", "--last", "31", "--least-tolerance", "0.08", "--json", "--save"
    run = in_process("teach", tmp_path / "rig.toml", tmp_path / "store", *options)
    assert json.loads(run.stdout)["parts"] == list(range(1, 31))
    assert load_rig(tmp_path / "rig.toml").limits.tubes["T04"].flow_share == pytest.approx(0.9, abs=0.01)
    with SteppedStation(tmp_path, tmp_path / "rig.toml") as station:
        assert "did not pass" in station.ask(TeachIn(tuple(range(1, 33)))).text
        statuses = []
        for serial in "AB":
            station.run(2)
            station.ask(StartPart(serial))
            statuses.append([r.status for r in station.wait_for(Result, lambda result: result.final).regions])
    assert statuses[0] == ["ok"] * 4 and statuses[1][0] == "starved"
    row = next(row for row in audit_rows(station.store.events()) if row.key == "limits.tubes.T01.flow_tolerance")
    assert row.text.startswith("Taught in from parts 1-30") and row.user.endswith("(command line)")
