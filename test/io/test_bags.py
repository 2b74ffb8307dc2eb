import re
import shutil
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
import yaml
from support.shared import shared

from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.bags import Topic, is_bag, open_bag
from sme_ros.io.messages import header_message, stamp_ns, time_message, typestore
from sme_ros.io.sysid.messages import sample_message
from sme_ros.model.samples import Sample
from sme_ros.status import InputError

rosbag1, rosbag2, typesys = (
    pytest.importorskip(f"rosbags.{name}") for name in ("rosbag1", "rosbag2", "typesys")
)

SAMPLE = "sme_ros/msg/Sample"


def record(path, storage="MCAP", compression="NONE", values=range(300), **definition):
    """A bag from rosbags' own writer, whose sample k has the state k."""
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/samples", SAMPLE, typestore=typestore(), **definition)
        for k in values:
            message = sample_message(make, Sample(k, [k]))
            writer.write(connection, k, typestore().serialize_cdr(message, SAMPLE))
    return path


def states(path):
    with open_bag(path) as bag:
        return [message.state[0] for _, _, message in bag.messages([bag.find_topic(SAMPLE)])]


def edit_metadata(path, change):
    metadata = yaml.safe_load((path / "metadata.yaml").read_text())
    change(metadata["rosbag2_bagfile_information"])
    (path / "metadata.yaml").write_text(yaml.safe_dump(metadata))


KINDS = [
    ("MCAP", "NONE"),
    ("MCAP", "STORAGE"),
    ("MCAP", "FILE"),
    ("SQLITE3", "NONE"),
    ("SQLITE3", "MESSAGE"),
    ("SQLITE3", "FILE"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_split_bags_of_every_kind(tmp_path, storage, compression):
    first = record(tmp_path / "first", storage, compression, range(5))
    second = record(tmp_path / "second", storage, compression, range(5, 9))
    [part] = second.glob("second.*")
    shutil.copy(part, first)

    def join(metadata):
        metadata["relative_file_paths"].append(part.name)
        metadata["topics_with_message_count"][0]["message_count"] = metadata["message_count"] = 9

    edit_metadata(first, join)
    assert states(first) == states(first / "metadata.yaml") == list(range(9))
    (first / part.name).unlink()
    with pytest.raises(InputError, match=f"missing.*{part.name}"):
        states(first)


@pytest.mark.slow
@pytest.mark.parametrize(("storage", "compression"), KINDS)
@pytest.mark.parametrize("fraction", [0, 0.2])
def test_a_bag_that_lost_messages_to_a_cut_is_refused(tmp_path, storage, compression, fraction):
    [file] = record(tmp_path / "bag", storage, compression).glob("bag.*")
    file.write_bytes(file.read_bytes()[: int(fraction * file.stat().st_size)])
    with pytest.raises(InputError, match="cut off"):
        states(tmp_path / "bag")


def test_fewer_messages_than_listed_are_reported(tmp_path):
    path = record(tmp_path / "bag")
    edit_metadata(path, lambda data: data["topics_with_message_count"][0].update(message_count=301))
    with pytest.raises(InputError, match="300 of the 301"):
        states(path)


def test_a_folder_whose_name_is_no_uri(tmp_path):
    path = record(tmp_path / "bag", "SQLITE3").rename(tmp_path / "run #2, 50%25?")
    assert len(states(path)) == len(states(path / "bag.db3")) == 300


@pytest.mark.parametrize("metadata", [None, ""])
def test_a_recording_that_was_never_closed_is_read_in_order(tmp_path, caplog, metadata):
    (tmp_path / "run").mkdir()
    for part in (0, 2, 10):
        [file] = record(tmp_path / str(part), "SQLITE3", values=[part, part + 1]).glob("*.db3")
        file.rename(tmp_path / f"run/run_{part}.db3")
    if metadata is not None:
        (tmp_path / "run/metadata.yaml").write_text(metadata)
    assert states(tmp_path / "run") == [0, 1, 2, 3, 10, 11]
    assert "recorder is killed" in caplog.text
    (tmp_path / "run/run_2.db3").rename(tmp_path / "run/other.db3")
    with pytest.raises(InputError, match="give one") as refusal:
        states(tmp_path / "run")
    assert states(str(refusal.value).split()[-1]) == [10, 11]


@pytest.mark.parametrize("given", ["", "bag.db3"])
def test_messages_in_the_write_ahead_log_are_read(tmp_path, given):
    path = record(tmp_path / "bag", "SQLITE3", values=range(4))
    with closing(sqlite3.connect(path / "bag.db3")) as recorder:
        recorder.execute("PRAGMA journal_mode = WAL")
        for k in range(4, 9):
            data = typestore().serialize_cdr(sample_message(make, Sample(k, [k])), SAMPLE)
            recorder.execute("INSERT INTO messages VALUES (NULL, 1, ?, ?)", (k, bytes(data)))
        recorder.commit()
        killed = shutil.copytree(path, tmp_path / "killed")
    before = {file: file.read_bytes() for file in killed.iterdir()}
    assert states(killed / given) == list(range(9))
    assert {file: file.read_bytes() for file in killed.iterdir()} == before


def test_an_mcap_file_with_no_end_is_read_up_to_the_cut(tmp_path, caplog):
    [file] = record(tmp_path / "bag").glob("*.mcap")
    whole = file.read_bytes()
    file.write_bytes(whole[:-20])
    assert states(file) == list(range(300))
    file.write_bytes(whole[: whole.index(struct.pack("<d", 200.0))])
    assert states(file) == list(range(200))
    assert "cut off" in caplog.text


@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_reindexed_metadata_that_names_no_storage(tmp_path, storage, compression):
    path = record(tmp_path / "bag", storage, compression, range(3))
    edit_metadata(path, lambda data: data.update(storage_identifier=""))
    assert states(path) == [0, 1, 2]


def test_ros1_messages_read_as_ros2s(tmp_path):
    noetic = typesys.get_typestore(typesys.Stores.ROS1_NOETIC)
    new = {name.rpartition("/")[2]: kind for name, kind in noetic.types.items()}
    header = new["Header"](7, time_message(make, 3_000_000_004), "eye")
    k, roi = np.arange(9.0), new["RegionOfInterest"](1, 2, 0, 0, False)
    info = new["CameraInfo"](header, 4, 6, "plumb_bob", k[:5], k, k, np.ones(12), 0, 0, roi)
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        kind = info.__msgtype__
        connection = writer.add_connection("/info", kind, typestore=noetic, latching=1)
        writer.write(connection, 5, noetic.serialize_ros1(info, kind))
    with open_bag(tmp_path / "old.bag") as bag:
        [(topic, time_ns, read)] = bag.messages([bag.find_topic("sensor_msgs/msg/CameraInfo")])
        [(_, _, data)] = bag.raw()
    whole = (tmp_path / "old.bag").read_bytes()
    (tmp_path / "old.bag.active").write_bytes(
        re.sub(rb"(?s)(index_pos=).{8}", rb"\1" + bytes(8), whole)
    )
    with pytest.raises(InputError, match="rosbag reindex"):
        states(tmp_path / "old.bag.active")
    assert (topic.latched, time_ns, bag.start_ns, bag.end_ns) == (True, 5, 5, 5)
    for message in (read, typestore().deserialize_cdr(data, kind)):
        assert (message.header.stamp.nanosec, message.header.frame_id) == (4, "eye")
        assert (message.k.tolist(), message.roi.y_offset) == (k.tolist(), 2)


@pytest.mark.slow
def test_other_packages_messages_are_read_by_their_definitions(tmp_path):
    texts = {"my/msg/Tags": "std_msgs/Header header\nTag[] tags", "my/msg/Tag": "int32 id"}
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    for name, text in reversed(texts.items()):
        store.register(typesys.get_types_from_msg(text, name))
    tags = store.types["my/msg/Tags"](header_message(make, 9), [store.types["my/msg/Tag"](36)])
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        connection = writer.add_connection("/tags", "my/msg/Tags", typestore=store)
        writer.write(connection, 1, store.serialize_cdr(tags, "my/msg/Tags"))

    def first_id(definitions=None):
        with open_bag(tmp_path / "bag") as bag:
            return next(bag.messages(bag.topics.values(), definitions))[2].tags[0].id

    assert first_id() == 36
    with closing(sqlite3.connect(tmp_path / "bag/bag.db3")) as database, database:
        database.execute("DELETE FROM message_definitions")
    with pytest.raises(InputError, match="does not define"):
        first_id()
    assert first_id(texts) == 36


def test_a_bag_recorded_by_ros1():
    folder = shared("data/tagslam/test_15")
    with open_bag(folder / "tag_detections.bag") as bag:
        topic = bag.find_topic("apriltag_msgs/msg/ApriltagArrayStamped", "/detector_1/tags")
        messages = [message for _, _, message in bag.messages([topic])]
    assert len(messages) == 236
    exported = (folder / "detections.csv").read_text().splitlines()
    _, stamp, tag, _, u, *_ = next(row for row in exported if "detector_1" in row).split(",")
    first = messages[0].apriltags[0]
    assert stamp_ns(messages[0].header.stamp) == int(stamp)
    assert (first.id, first.corners[0].x) == (int(tag), float(u))


def test_metadata_whose_qos_differs_from_the_storage_loses_nothing(tmp_path):
    with write_bag(tmp_path / "bag") as bag:
        bag.write("samples", 1, sample_message(make, Sample(1, [7])))

    def forget_qos(metadata):
        metadata["topics_with_message_count"][0]["topic_metadata"]["offered_qos_profiles"] = ""

    edit_metadata(tmp_path / "bag", forget_qos)
    assert states(tmp_path / "bag") == [7]


def test_another_definition_of_our_message_is_refused(tmp_path):
    path = record(tmp_path / "bag", msgdef="float64 x", rihs01="RIHS01_" + "0" * 64)
    with pytest.raises(InputError, match="another definition"):
        states(path)


@pytest.mark.parametrize("name", ["bag", "a.mcap", "a.db3", "run #2 (50%)"])
def test_written_bags_and_the_choice_of_topic(tmp_path, name):
    message = sample_message(make, Sample(1, [7]))
    for _ in range(2):
        with write_bag(tmp_path / name) as writer:
            writer.write("/left", 5, message, latched=True)
            writer.write("right", 9, message)
    assert is_bag(tmp_path / name)
    with open_bag(tmp_path / name) as bag:
        assert (bag.start_ns, bag.end_ns) == (5, 9)
        assert bag.find_topic(SAMPLE, "left") == Topic("/left", SAMPLE, 1, latched=True)
        assert [(topic.latched, time) for topic, time, _ in bag.raw()] == [(True, 5), (False, 9)]
        for arguments in ([SAMPLE], [SAMPLE, "/lft"], ["sme_ros/msg/Detections"]):
            with pytest.raises(InputError, match=r"\n  /left .*\n  /right "):
                bag.find_topic(*arguments)


@pytest.mark.parametrize(
    ("topic", "time_ns", "message"), [("a b", 1, "no topic named"), ("a", -1, "cannot hold")]
)
def test_what_ros_could_not_play_is_not_written(tmp_path, topic, time_ns, message):
    with pytest.raises(InputError, match=message), write_bag(tmp_path / "bag") as bag:
        bag.write(topic, time_ns, sample_message(make, Sample(1, [7])))
    assert not list(tmp_path.iterdir())


def test_a_recording_is_never_replaced(tmp_path):
    path = record(tmp_path / "bag")
    with pytest.raises(InputError, match="choose another name"), write_bag(path):
        pass
    assert len(states(path)) == 300


@pytest.mark.parametrize("name", ["abitobot_jazzy/rosbag", "neato_fleet/bag"])
def test_bags_recorded_by_ros(name):
    path = shared(f"data/bags/{name}")
    metadata = yaml.safe_load((path / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    with open_bag(path) as bag:
        assert sum(1 for _ in bag.raw()) == metadata["message_count"]
        standard = bag.topics_of(typestore().types)
        assert sum(1 for _ in bag.messages(standard)) == sum(t.count for t in standard) > 0
    with pytest.raises(InputError, match=f"Did you mean {path}"):
        states(path.parent)


def test_metadata_whose_aliases_multiply_is_refused(tmp_path):
    merges = (f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(60))
    (tmp_path / "metadata.yaml").write_text("a0: &a0 {b: 1}\n" + "".join(merges))
    with pytest.raises(InputError, match="aliases repeat"), open_bag(tmp_path):
        pass
