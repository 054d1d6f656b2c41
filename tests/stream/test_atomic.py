import os
import stat

import pytest

from tubewatch.stream.atomic import atomic_file, write_atomically


def test_a_failed_write_leaves_the_old_file_and_no_scratch(tmp_path):
    write_atomically(tmp_path / "rig.toml", b"old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "rig.toml") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("rig.toml", b"old")]


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder")
def test_the_file_is_synced_before_the_rename_and_its_folder_after(tmp_path, monkeypatch):
    path, synced = tmp_path / "manifest.json", []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((stat.S_ISDIR(os.fstat(fd).st_mode), path.exists())))
    write_atomically(path, b"{}")
    assert synced == [(False, False), (True, True)]
