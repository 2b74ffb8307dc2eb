import csv
import os

import numpy as np
import pytest

from sme_ros.io.output import atomic_output, check_output, write_text
from sme_ros.io.tables.reader import open_table
from sme_ros.io.tables.times import seconds
from sme_ros.io.tables.writer import write_table
from sme_ros.status import InputError, Status


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")

    def interrupted():
        with atomic_output(path) as draft:
            draft.write_text("half")
            assert path.read_text() == "old"
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_folders_are_made_links_followed_and_permissions_kept(tmp_path):
    path, link = tmp_path / "new" / "a.txt", tmp_path / "link"
    write_text(path, "one")
    path.chmod(0o640)
    link.symlink_to(path)
    write_text(link, "two")
    assert link.is_symlink()
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("two", 0o640)


def test_a_file_never_replaces_a_folder(tmp_path):
    write_text(tmp_path / "folder" / "a.txt", "kept")
    with pytest.raises(InputError, match="a folder of that name exists"):
        write_text(tmp_path / "folder", "text")
    assert (tmp_path / "folder" / "a.txt").read_text() == "kept"


def test_an_input_is_protected_under_any_name(tmp_path):
    bag = tmp_path / "bag"
    source = bag / "data.mcap"
    write_text(source, "data")
    (tmp_path / "soft").symlink_to(source)
    os.link(source, tmp_path / "hard")
    for output in (source, bag / ".." / "bag" / "data.mcap", tmp_path / "soft", tmp_path / "hard"):
        with pytest.raises(InputError, match="would overwrite the input"):
            check_output(output, [source])
    for output, given in ((source, bag), (bag, source)):
        with pytest.raises(InputError, match="would overwrite the input"):
            check_output(output, [given])
    check_output(bag / "results.csv", [bag])


def test_text_stays_text_and_numbers_keep_their_digits(tmp_path):
    path = tmp_path / "a.csv"
    names = ["=1+1", "+x", "-x", "@x", "'=x", 'a,"b"\nc', "007", "'tis"]
    with write_table(path, ["name", "=x", "time", "status", "none"]) as write_row:
        for name in names:
            write_row(
                [name, np.float64(-0.1) / 3, seconds(1700000000000000001), Status.EMPTY, None]
            )
    with path.open(newline="") as stream:
        header, *rows = csv.reader(stream)
    assert not any(row[0].startswith(tuple("=+-@")) for row in rows)
    assert header[1] == "'=x"
    assert rows[0][1:] == [repr(-0.1 / 3), "1700000000.000000001", "EMPTY", ""]
    with open_table(path, ["name"]) as table:
        assert [row.text("name") for row in table] == names
