import pytest
import yaml
from rosbags.rosbag2 import Reader

from descest_ros.recordings.bag import Bag
from descest_ros.recordings.bag_writer import new_bag


def write(path):
    with new_bag(path) as bag:
        bag.write("/design", "descest_ros/msg/Design", 1, {"document": "text"})
        bag.write("/truth", "descest_ros/msg/Sample", 2, {"value": [1.5]})


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("x", "x.db3"),
        ("x.db3", "x.db3"),
        ("x.mcap", "x.mcap"),
        ("x.MCAP", "x.mcap"),
        ("run.2.mcap", "run.2.mcap"),
    ],
)
def test_the_folder_has_the_given_name_and_its_file_one_suffix(tmp_path, name, file):
    write(tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert {path.name for path in (tmp_path / name).iterdir()} == {file, "metadata.yaml"}
    for path in (tmp_path / name, tmp_path / name / file):
        assert Bag(path).counts == {"/design": 1, "/truth": 1}


@pytest.mark.parametrize("name", ["x.db3", "x.mcap"])
def test_only_the_design_is_latched_and_all_is_reliable(tmp_path, name):
    write(tmp_path / name)
    expected = {"/design": ("RELIABLE", "TRANSIENT_LOCAL"), "/truth": ("RELIABLE", "VOLATILE")}
    with Reader(tmp_path / name / name) as reader:
        offered = {c.topic: c.ext.offered_qos_profiles[0] for c in reader.connections}
    assert {t: (q.reliability.name, q.durability.name) for t, q in offered.items()} == expected

    # rosbag2 reads the metadata, where 1 stands for transient local and 2 for volatile.
    metadata = yaml.safe_load((tmp_path / name / "metadata.yaml").read_text())
    topics = metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
    profiles = [yaml.safe_load(topic["topic_metadata"]["offered_qos_profiles"]) for topic in topics]
    assert [profile["durability"] for (profile,) in profiles] == [1, 2]
