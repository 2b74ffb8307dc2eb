import os

import pytest

from sme_ros.io.text import located, read_text
from sme_ros.status import InputError

TEXT = "name: Bügel\nangle: 5°\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_encoding_gives_the_same_text(tmp_path, caplog, encoding, newline):
    path = tmp_path / "a.txt"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


def test_a_stray_byte_leaves_the_rest_as_utf8(tmp_path, caplog):
    path = tmp_path / "a.txt"
    path.write_bytes("é\n".encode() + b"\xfc\n")
    assert read_text(path) == "é\nü\n"
    assert "line 2: not UTF-8" in caplog.text


def test_a_pipe_is_read():
    out, into = os.pipe()
    os.write(into, TEXT.encode())
    os.close(into)
    assert read_text(f"/dev/fd/{out}") == TEXT
    os.close(out)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04\x14\x00", "spreadsheet"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"\x89MCAP0\r\n", "bag"),
        (bytes(100), "not a text file"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, cause):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.csv: .*{cause}"):
        read_text(tmp_path / "a.csv")


def test_the_innermost_place_is_the_one_named():
    with pytest.raises(InputError, match=r"^b, line 2: bad$"), located("a", 1), located("b", 2):
        raise InputError("bad")
