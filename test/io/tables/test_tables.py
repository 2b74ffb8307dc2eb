import tracemalloc

import numpy as np
import pytest
from support.shared import shared

from sme_ros.io.tables.reader import open_table
from sme_ros.status import InputError

EPOCH_NS = 1_700_000_000 * 10**9  # 2023-11-14 22:13:20 UTC


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        with open_table(tmp_path / "log.csv", ["time", "position"], **options) as table:
            return [(row.time_ns("time"), row.number("position")) for row in table]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "time,position\n0,1.5\n0.25,-2",
        "time;position\n0;1,5\n0,25;-2\n",
        "sep=;\ntime;position\n0;1.5\n0.25;-2\n",
        'time,position\n"0","1,5"\n"0,25","-2"\n',
        "time\tposition\n0\t1,5\n0,25\t\N{MINUS SIGN}2\n",
        "# time position\n 0     1.5e0\n 0.25\t-2\n",
        "Run 3: time and position\n\ntime,position\n0,1.5\n0.25,-2\n",
        "Run 3,\n,\ntime,position\n0,1.5\n,\n\n0.25,-2\n,\n",
        ",time,pos\n0,0,1.5\n1,0.25,-2\n",
        " TIME , Position ,\n0 , 1.5 ,\n0.25, -2,\n",
        'Position (rad),note,Time [s]\n1.5,"a, b\nc",0\n-2,,0.25\n',
        "time,position\n0,1.5\n# restarted\ntime,position\n0.25,-2\n",
        "time,position\n[ms],[rad]\n0,1.5\n250,-2\n",
        "time_ms,position\n0,1.5\n250,-2\n",
        "t (ns),pos\n0,1.5\n2.5e8,-2\n",
        "time,position\n00:00:00,1.5\n00:00:00.25,-2\n",
        "time,t,pos,position\n0,9,9,1.5\n0.25,9,9,-2\n",
        "% time position\n0 1.5\n% a note on it\n0.25 -2\n",
        "time,position\n-,-\n0,1.5\n0.25,-2\n",
        "time,position\n12:00:00 AM,1.5\n12:00:00.25 am,-2\n",
        "time position\n[ms] [mm s/s]\n0 1500\n250 -2000\n",
        "%time,position\n0,1.5\n0.25,-2\n",
        "time [ms] position [mm]\n0 1500\n250 -2000\n",
        "time,position\n\n,mm\n0,1500\ntime,position\n,mm\n0.25,-2000\n",
        "# time, position\n# units: s, mm\n0,1500\n0.25,-2000\n",
        "ms;cm\ntime;position\n0;150\n250;-200\n",
        "timeMs,position in mm\n0,1500\n250,-2000\n",
        "millis,position/mm\n0,1500\n250,-2000\n",
        "time,position\n0 sec,1.5\n0.25 sec,-2\n",
        "time,position\n0 days 00:00:00,1.5\n00:00.25,-2\n",
        "sec,nanosec,position\n0,0,1.5\n0,250000000,-2\n",
        "tv_usec,tv_sec,position\n0,0,1.5\n250000,0,-2\n",
        "Time,header.stamp.secs,header.stamp.nsecs,position\n7,0,0,1.5\n8,0,250000000,-2\n",
        "%time,field.header.stamp,field.x,position\n7,0,1,1.5\n8,0.25,1,-2\n",
        "__time,/a/header/stamp,/b/header/stamp,position\n7,0,,1.5\n8,,0.25,-2\n",
        "__time,/a/header/stamp,position\n0,0,1.5\n0.25,0,-2\n",
    ],
)
def test_tables_as_people_save_them(read, text):
    assert read(text) == [(0, 1.5), (250_000_000, -2)]


@pytest.mark.parametrize(
    ("time", "after_epoch_ns"),
    [
        ("1700000000.123456789", 123456789),
        ("1700000000123", 123000000),
        ("1700000000123456", 123456000),
        ("1700000000123456789", 123456789),
        ("2023-11-14T22:13:20.123456789Z", 123456789),
        ("2023-11-14 23:43:20.5+01:30", 500000000),
        ("2023-11-14T17:13:20-0500", 0),
        ("2023/11/14 22:13:21", 10**9),
        ("14.11.2023 22:13:20,25", 250000000),
    ],
)
def test_times_keep_every_nanosecond(read, time, after_epoch_ns):
    assert read(f"time;position\n{time};0") == [(EPOCH_NS + after_epoch_ns, 0)]


def test_the_column_map_overrides_names_and_gives_units(read):
    text = "clock,position,Joint 1 [deg]\n0,9,1.5\n250,9,-2\n"
    column_map = {"time_ms": "Clock", "position[as-is]": "Joint 1 [deg]"}
    assert read(text, column_map=column_map) == [(0, 1.5), (250_000_000, -2)]
    with pytest.raises(InputError, match="Did you mean 'position'"):
        read(text, column_map={"postion": "clock"})
    with pytest.raises(InputError, match="no column for 'q'"):
        read(text, column_map={"time": "clock", "position": "q"})


@pytest.mark.parametrize(
    "text",
    [
        "7,0,1.5\n7,0.25,-2\n",
        "1;0;1,5\n2;0,25;-2\n",
        "%x\n3 0 1.5\n2 0.25 -2\n",
        "Run 3\n\n3  0,0  1,5\n2  0,25  -2\n",
        "a,b (ms),c (mm)\nleft,0,1500\nleft,250,-2000\n",
        "a,b,c\n-,ms,mm\nleft,0,1500\nleft,250,-2000\n",
        "-,ms,mm\n1,0,1500\n2,250,-2000\n",
        "0,1,2,3\n9,9,0,1.5\n9,9,0.25,-2\n",
    ],
)
def test_columns_by_position(read, text):
    assert read(text, column_map={"time": "2", "position": "3"}) == [(0, 1.5), (250_000_000, -2)]


def test_columns_by_position_hide_no_unknown_unit_and_no_bad_row(read):
    with pytest.raises(InputError, match="unknown unit 'ticks'"):
        read("a,b,c\n-,ticks,lots\n0,1,7\n", column_map={"time": "1", "position": "2"})
    with pytest.raises(InputError, match=r"line 1: .*'oops'"):
        read("0,oops,7\n1,5,7\n", column_map={"time": "1", "position": "2"})


def test_a_unit_in_a_partial_header_is_not_ignored(read):
    with pytest.raises(InputError, match="partial header has the unit 'mm'"):
        read("%x (mm)\n0 1500\n", column_map={"time_s": "1", "position": "2"})
    assert read("%x (mm)\n0 1500\n", column_map={"time_s": "1", "position_mm": "2"}) == [(0, 1.5)]


def test_names_that_differ_only_in_case_keep_their_own_columns(tmp_path):
    (tmp_path / "a.csv").write_text("V,v,w\n1,2,\n")
    with open_table(tmp_path / "a.csv", ["v", "V"], ["w", "x"]) as table:
        [row] = table
    assert (row.number("v"), row.integer("V")) == (2, 1)
    assert ("w" in table, row.has("w"), "x" in table, row.has("x")) == (True, False, False, False)


def test_whole_times_that_may_be_milliseconds_get_a_warning(read, caplog):
    assert read("time,position\n0,1\n20,1\n")[1] == (20 * 10**9, 1)
    assert "read as seconds" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\n", "the file is empty"),
        ("time,position\n", "line 1: there are no rows"),
        ("title\ntime,postion\n0,1", "line 2: no column for 'position'.*position=postion"),
        ("0,1\n1,2", "line 1: the table has no header row"),
        ("time,position,position\n0,1,2", "line 1: columns 2 .* and 3"),
        ("time,position [ticks]\n0,1", "line 2: .*unknown unit 'ticks'"),
        ("time,position\ns,kN\n0,1", "line 3: .*'kN' cannot be converted to m or rad"),
        ("time,position [mm]\ns,cm\n0,1", "line 3: .*as 'mm' and as 'cm'"),
        ("time,position_in\n0,1", "line 2: .*unclear whether 'in' is its unit"),
        ("time,position\n1st,1\n2,1", "line 2: column 'time'"),
        ("# time position\n0 1\n# time position(mm)\n1 1", "line 3: a different header"),
        ("time [m],position\n0,1", "line 2: .*'m' cannot be converted to s"),
        ("time_s,time_ns,position\n0.5,5e8,1", "line 2: .*not whole seconds"),
        ("time,position\n0,1\n\n1,abc", "line 4: column 'position': .*'abc'"),
        ("time,position\n0,nan", "line 2: .*finite"),
        ("time,position\n0,", "line 2: .*missing"),
        ("time,position\n0,1,5", "line 2: .*2 columns, but this row has 3"),
        ("time,position,x\n0,1,2\n1,2", "line 3: .*this row has 2"),
        ('time,position\n0,"1\n1,2', "line 2: check the quotes"),
        ("time;position\n0,5;1.234", "line 2: .*both ',' and '.'"),
        ("time;position\n0;1.234,5", "line 2: .*thousands"),
        ("time,position\n01/02/2024 10:00:00,1", "line 2: .*order of day and month"),
        ("time,position\n2024-02-30 10:00:00,1", "line 2: .*not a date"),
        ("time,position\n0,1\n2000000,1", "line 2: .*unclear.*--column time_ns=time"),
        ("time,position\n45355.5,1\n45355.5000001,1", "line 2: .*unclear"),
        ("time,position\n1000000000000,1\n1000002000000,1", "line 2: .*unclear"),
    ],
)
def test_errors_name_file_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        read(text)


@pytest.mark.slow
def test_a_long_table_streams(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("time,position,note\n" + f"0.5,1,{'x' * 500}\n" * 20_000)
    tracemalloc.start()
    with open_table(path, ["time", "position"]) as table:
        total = sum(row.number("position") for row in table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 20_000
    assert peak < path.stat().st_size / 2


@pytest.mark.slow
def test_every_dfki_log_opens_as_it_is():
    paths = list(shared("data/dfki_pendulum").rglob("*.csv"))
    assert paths
    names = ["time", "position", "velocity", "torque"]
    for path in paths:
        with open_table(path, names) as table:
            rows = [[row.time_ns("time") / 1e9, *map(row.number, names[1:])] for row in table]
        expected = np.loadtxt(path, delimiter=",", skiprows=1)[:, -4:]
        np.testing.assert_allclose(rows, expected, rtol=0, atol=1e-9)
