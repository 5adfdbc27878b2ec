import contextlib
import sqlite3

import pytest

from aoi_gym._experiments.jobs.store import FILE, open_store


def test_a_folder_has_one_user_at_a_time(tmp_path):
    with open_store(tmp_path) as store:
        store.put([("a", {"mean": 0.1, "files": {}})])
        with pytest.raises(ValueError, match="another run is using"), open_store(tmp_path):
            pass
    with open_store(tmp_path) as store:
        assert (store.get("a"), store.get("b")) == ([{"mean": 0.1, "files": {}}], [])


def test_someone_elses_results_are_not_overwritten(tmp_path):
    (tmp_path / "results.csv").touch()
    with pytest.raises(ValueError, match="did not write"), open_store(tmp_path, ["results.csv"]):
        pass
    assert not (tmp_path / FILE).exists()


def test_a_newer_or_damaged_store_is_refused(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / FILE)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(ValueError, match="newer format 2"), open_store(tmp_path):
        pass
    (tmp_path / FILE).write_bytes(b"not a database" * 100)
    with pytest.raises(ValueError, match=r"cannot use .*cells\.sqlite"), open_store(tmp_path):
        pass
