import bisect
import shutil

import pyarrow as pa
import pytest

from support.damaging import add_parts, as_format_one, cut, flip, message_ends
from support.shared import ROOT
from support.station import in_process
from support.stores import stored, tube
from tubewatch.station import report_html
from tubewatch.stream.damage import Damage
from tubewatch.stream.errors import InputError
from tubewatch.stream.ledger import load
from tubewatch.stream.results import Event
from tubewatch.stream.segments import Batch, scan
from tubewatch.stream.store import Store
from tubewatch.stream.store_writer import StoreWriter

FIRST = "00000001.arrows"


@pytest.fixture(params=[1, 2], ids=["format 1", "format 2"])
def version(request):
    return request.param


def store_of(folder, version, runs):
    """A store with a segment for each run of so many parts."""
    stored(folder, [])
    for count in runs:
        add_parts(folder, count, regions=[tube("T01")])
    if version == 1:
        as_format_one(folder)
    return folder


def numbers(folder):
    return [part.part for part in Store(folder).parts()]


def found_in(path):
    found = list(scan(path))
    return [each.rows for each in found if isinstance(each, Batch)], [
        each for each in found if isinstance(each, Damage)
    ]


@pytest.mark.slow
def test_a_bit_flipped_at_any_byte_costs_one_batch_at_most(tmp_path, version):
    """With checksums it is also always noticed."""
    path = store_of(tmp_path, version, [2]) / "events" / FIRST
    whole, ends = path.read_bytes(), message_ends(path)
    sound = pa.ipc.open_stream(whole).read_all().to_pylist()
    for at in range(len(whole)):
        flip(path, at, at % 8)
        batches, damage = found_in(path)
        flip(path, at, at % 8)
        rows, hit = [row for batch in batches for row in batch.to_pylist()], bisect.bisect_right(ends, at) - 1
        others = [row for index, row in enumerate(sound) if index != hit]
        if version == 2:
            assert rows == others and len(damage) == 1 and damage[0].start <= at < damage[0].stop, at
        else:
            assert all(row in rows for row in others) and (len(rows) == 2 or damage), at


@pytest.mark.slow
def test_a_file_cut_at_any_byte_gives_its_whole_batches_and_says_so(tmp_path):
    path = store_of(tmp_path, 2, [2]) / "events" / FIRST
    whole, ends, store = path.read_bytes(), message_ends(path), Store(tmp_path, warns=False)
    for size in reversed(range(len(whole))):
        cut(path, size)
        batches, damage = found_in(path)
        assert len(batches) == sum(end <= size for end in ends[1:])
        assert [each.kind for each in damage] == ([] if size in (0, *ends) else ["torn"])
        if size in (0, *ends):
            assert [each.kind for each in store.damage(["events"])][-1] == "short"


@pytest.mark.slow
def test_a_damaged_verdict_is_told_by_every_command_and_its_number_is_not_used_again(tmp_path, version, caplog):
    folder = store_of(tmp_path / "run", version, [10])
    assert in_process("verify", folder).returncode == 0
    for end in message_ends(folder / "parts" / FIRST)[1::8]:
        flip(folder / "parts" / FIRST, end + 1)
    before = (folder / "parts" / FIRST).read_bytes()
    assert numbers(folder) == [1, 3, 4, 5, 6, 7, 8, 9]
    caplog.clear()
    assert in_process("export", folder, "--table", "parts", "--to", tmp_path / "a.csv").returncode == 0
    assert caplog.text.count(f"parts/{FIRST}: bytes") == 2
    assert "The store is damaged" in report_html(folder)
    check = in_process("verify", folder)
    assert check.returncode == 1 and check.stdout.count(f"parts/{FIRST}: bytes") == 2 and "8 parts" in check.stdout

    assert add_parts(folder, 1) == [11]
    assert (folder / "parts" / FIRST).read_bytes() + (folder / "parts" / "00000001.torn").read_bytes() == before
    assert [each.kind for each in Store(folder).damage()][:2] == ["damaged", "set_aside"]

    assert "mended" in in_process("verify", folder, "--mend").stdout
    assert len(pa.ipc.open_stream((folder / "parts" / FIRST).read_bytes()).read_all()) == 8
    assert len(list((folder / "parts").glob("*.torn"))) == 2


@pytest.mark.parametrize("lost", ["parts", "results", "parts/00000002.arrows", "parts/00000003.arrows"])
@pytest.mark.slow
def test_a_missing_segment_or_folder_is_noticed_for_good(tmp_path, version, lost):
    path = store_of(tmp_path, version, [1, 1, 1]) / lost
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    for _ in range(2):
        damage = Store(tmp_path).damage()
        assert damage and all(each.kind == "missing" and each.file.startswith(lost) for each in damage)
        assert add_parts(tmp_path, 1)[0] > 3


@pytest.mark.parametrize("lost", ["parts", "events", "results", "pictures"])
def test_a_folder_deleted_from_a_released_store_is_noticed(tmp_path, lost):
    folder = shutil.copytree(ROOT / "tests" / "released" / "store-1", tmp_path / "run")
    assert Store(folder).damage() == []
    shutil.rmtree(folder / lost)
    assert Store(folder).damage() == [Damage(f"{lost}/{FIRST}", "missing")]


def test_a_header_that_claims_to_be_longer_swallows_no_batch(tmp_path):
    path = shutil.copytree(ROOT / "tests" / "released" / "store-1", tmp_path / "run") / "parts" / FIRST
    for bit in range(16):
        flip(path, 4 + bit // 8, bit % 8)
        batches, damage = found_in(path)
        assert (len(batches), len(damage)) == (3, 1)
        flip(path, 4 + bit // 8, bit % 8)
    cut(path, path.stat().st_size - 100)
    assert [each.kind for each in Store(path.parents[1]).damage()] == ["torn"]


def test_a_crash_between_making_a_file_and_writing_it_is_no_loss(tmp_path):
    (store_of(tmp_path, 2, [1]) / "parts" / "00000002.arrows").touch()
    assert add_parts(tmp_path, 1) == [2] and Store(tmp_path).damage() == []


def test_damage_that_comes_after_indexing_is_found_on_reading(tmp_path):
    store = Store(store_of(tmp_path, 2, [3]))
    assert store.part(2)
    flip(tmp_path / "parts" / FIRST, message_ends(tmp_path / "parts" / FIRST)[2] - 20)
    assert [part.part for part in store.parts()] == [1, 3]
    assert (store.part(2), store.yields(), len(store.damage())) == (None, (2, 2, 2), 1)


def test_a_changed_rig_is_noticed(tmp_path):
    with StoreWriter(tmp_path) as writer:
        writer.add_rig("ba7816bf8f01", {"rig.toml": b"abc"})  # The SHA-256 of "abc", from FIPS 180.
    assert in_process("verify", tmp_path).returncode == 0
    flip(tmp_path / "rigs" / "ba7816bf8f01" / "rig.toml", 1)
    assert "rigs/ba7816bf8f01: has been changed" in in_process("verify", tmp_path).stdout


def test_numbers_go_on_after_an_older_copy_is_put_back(tmp_path, version):
    folder = store_of(tmp_path / "run", version, [2])
    shutil.copytree(folder, tmp_path / "copy")
    assert add_parts(folder, 3) == [3, 4, 5]
    shutil.rmtree(folder)
    shutil.copytree(tmp_path / "copy", folder)
    with StoreWriter(folder) as writer:
        assert "parts go on from 6" in writer.skipped
        assert writer.add_event(Event("notice", "", 0, 0)).number == 6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["store.json", "ledger.json"])
def test_a_flipped_bit_in_the_manifest_or_the_ledger_costs_nothing(tmp_path, name):
    sound, path = Store(store_of(tmp_path, 2, [2])).manifest, tmp_path / name
    for at in range(len(path.read_bytes())):
        flip(path, at, at % 8)
        try:
            assert Store(tmp_path).manifest == sound, at
        except InputError as error:
            assert "is newer than" in str(error)
        assert name == "store.json" or load(path) is None
        flip(path, at, at % 8)
    flip(path, 5)
    assert f"{name}: is damaged" in in_process("verify", tmp_path).stdout
    assert add_parts(tmp_path, 1) == [3] and in_process("verify", tmp_path).returncode == 0
    assert Store(tmp_path).id == sound.id and path.with_suffix(".damaged").exists()
