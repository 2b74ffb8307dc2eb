import shutil

import pytest
import yaml
from support.shared import shared

from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.bags import Topic, is_bag, open_bag
from sme_ros.io.sysid.messages import sample_message
from sme_ros.io.typestore import typestore
from sme_ros.status import InputError
from sme_ros.sysid.signals.samples import Sample

rosbag2 = pytest.importorskip("rosbags.rosbag2")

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


@pytest.mark.parametrize(("storage", "compression"), KINDS)
@pytest.mark.parametrize("fraction", [0, 0.5, 0.95])
def test_a_cut_off_bag_is_reported(tmp_path, storage, compression, fraction):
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


def test_a_recording_that_was_never_closed(tmp_path):
    path = record(tmp_path / "bag", "SQLITE3")
    (path / "metadata.yaml").unlink()
    with pytest.raises(InputError, match="ros2 bag reindex"):
        states(path)
    assert len(states(path / "bag.db3")) == 300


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
