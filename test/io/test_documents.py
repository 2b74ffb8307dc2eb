import json
import math

import numpy as np
import pytest
import yaml

from sme_ros.io.documents import read_document, write_document
from sme_ros.status import InputError


@pytest.fixture
def read(tmp_path):
    def read(text, *arguments, name="a.yaml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_document(tmp_path / name, *arguments)

    return read


def test_scalars_mean_what_people_expect(read):
    document = read("a: [1e-3, 1E3, -.5, 010, no, on, 1:30, 2025-01-02, '7', -.inf, ~, TRUE]")
    assert document["a"].value == [
        *(0.001, 1000.0, -0.5, 10, "no", "on", "1:30", "2025-01-02", "7", -math.inf, None, True)
    ]


def test_names_stay_as_typed(read):
    document = read("007: 1.10\ntrue: 01")
    assert {key: entry.text() for key, entry in document.items()} == {"007": "1.10", "true": "01"}


def test_typed_access(read, tmp_path):
    document = read("a: '2.5'\nb: 3.0\nc: Yes\nd: MM\ne: [[1, 2], [3, 4]]\nf: m/x.stl\ng:")
    assert document["a"].positive() == 2.5
    assert document["b"].integer() == 3
    assert document["c"].flag() is True
    assert document["d"].choice(["m", "mm"]) == "mm"
    assert document["e"].array((None, 2)).tolist() == [[1, 2], [3, 4]]
    assert document["f"].file() == tmp_path / "m" / "x.stl"
    assert "g" not in document
    assert document.get("g", 4).number() == 4


def test_anchors_and_merges(read):
    document = read("base: &b {x: 1, y: 2}\nown:\n  <<: *b\n  y: 3")
    assert document["own"].value == {"x": 1, "y": 3}


def test_spaces_pasted_from_a_web_page(read):
    assert read("a:\xa0\n\xa0\xa0b:\xa01").value == {"a": {"b": 1}}


def test_opencv_yaml(read):
    document = read("%YAML:1.0\n---\nk: !!opencv-matrix\n   rows: 1\n   data: [ 1., 2.5e+02 ]\n")
    assert document["k"]["data"].value == [1, 250]


@pytest.mark.parametrize(
    ("text", "use", "message"),
    [
        ("a: 1\nb: 2\na: 3", None, "line 3: the key 'a' is given twice"),
        ("a:\n\tb: 1", None, "line 2: YAML allows no tab"),
        ("a: [1, 2\nb: 3", None, "line 2: .*from line 1"),
        ("a: 1\n---\nb: 2", None, "line 3: a second document"),
        ("a: 1\nb: \x07", None, "line 2: control character"),
        ("# nothing", None, "the file is empty"),
        ("a: &x [*x]", None, "nested too deeply"),
        ("a: 1\nbuond: 2", lambda d: d.allow("a", "bound"), "line 2: .*Did you mean 'bound'"),
        ("a:\n  b: 1", lambda d: d["a"]["c"], "line 1: a: the key 'c' is missing"),
        ("a:\n- 1\n- 0,5", lambda d: d["a"].array((2,)), r"line 3: a\[1\]: .*found '0,5'"),
        ("a: [[1, 2],\n  [3]]", lambda d: d["a"].array((None, 2)), "line 2: .*2 values, not 1"),
        ("a: .nan", lambda d: d["a"].number(finite=False), "expected a number"),
        ("a: true", lambda d: d["a"].number(), "expected a finite number"),
        ("a: 1.5", lambda d: d["a"].integer(), "whole number"),
        ("a: -1", lambda d: d["a"].positive(), "must be positive"),
        ("- 1", lambda d: d["a"], "expected keys with values"),
    ],
)
def test_errors_name_file_line_and_cause(read, text, use, message):
    with pytest.raises(InputError, match=rf"a\.yaml.*{message}"):
        (use or bool)(read(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"a": 1,\n}', "line [23]: not valid JSON"),
        ('{\n"a": 1,\n"a": 2}', "line 3: the key 'a' is given twice"),
        ('{\n\t"b": 1,\n\t"a": "x"}', "line 3: a: expected a finite number"),
    ],
)
def test_json_errors_have_lines_too(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, name="a.json")["a"].number()


def test_format_and_version(read):
    assert read("a: 1", "sme_ros/x").value == {"a": 1}
    assert read("format: sme_ros/x\nversion: 1\na: 1", "sme_ros/x").value == {"a": 1}
    with pytest.raises(InputError, match=r"line 1: .*'sme_ros/y', where 'sme_ros/x'"):
        read("format: sme_ros/y", "sme_ros/x")
    with pytest.raises(InputError, match=r"line 2: version: 2 is newer.*upgrade"):
        read("a: 1\nversion: 2", "sme_ros/x")


@pytest.mark.parametrize(("name", "load"), [("a.yaml", yaml.safe_load), ("a.json", json.loads)])
def test_what_is_written_reads_the_same_here_and_elsewhere(tmp_path, name, load):
    body = {"names": ["1e3", "no", "007", "é"], "values": [1e-7, 1e22, 0.1 + 0.2], "n": 3}
    write_document(tmp_path / name, "sme_ros/x", {**body, "values": np.array(body["values"])})
    assert read_document(tmp_path / name, "sme_ros/x").value == body
    assert load((tmp_path / name).read_bytes()) == {"format": "sme_ros/x", "version": 1, **body}
