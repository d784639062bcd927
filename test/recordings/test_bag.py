import shutil
import sqlite3

import pytest
import yaml
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.recordings import read, sensors

import descest_ros as de
from descest_ros.recordings.bag import Bag

COUNTS = {
    "mcap_bag_with_topics_and_service_events": 10, "mcap_cdr_test": 7, "mcap_convert_a": 150,
    "mcap_no_metadata": None, "mcap_seek": 5, "sqlite3_cdr_test": 7, "sqlite3_convert_a": 150,
    "sqlite3_dashing_v1": 7, "sqlite3_empty": 0, "sqlite3_wbag": 6074, "sqlite3_zstd_file": 0,
    "sqlite3_zstd_file_split_no_metadata": None,
}  # fmt: skip


@pytest.mark.parametrize(("name", "count"), COUNTS.items())
def test_every_format_gives_all_its_messages(shared_data, tmp_path, name, count):
    bag, notices = Bag(shutil.copytree(shared_data / "bag_formats" / name, tmp_path / name)), []
    times = [received for _, received, _ in bag.raw(bag.types, notices.append)]
    assert len(times) == sum(bag.counts.values()) and not notices
    assert len(times) == count if count is not None else len(times) > 0
    assert times == sorted(times)


def test_another_serialisation_is_refused(shared_data):
    with pytest.raises(de.DataError, match="serialised as 'wrong_format'"):
        Bag(shared_data / "bag_formats" / "mcap_wrong_rmw_test")


def custom_bag(path, compression=CompressionMode.NONE, **options):
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg("float32 level", "tank_msgs/msg/Level"))
    writer = Writer(path, version=8, **options)
    writer.set_compression(compression, CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/level", "tank_msgs/msg/Level", typestore=store)
        for k in range(20):
            message = store.types["tank_msgs/msg/Level"](level=float(k))
            writer.write(
                connection, 10**9 * (k + 1), store.serialize_cdr(message, connection.msgtype)
            )
    return path


@pytest.mark.parametrize("mode", ["NONE", "FILE", "MESSAGE"])
def test_a_type_that_is_not_installed_is_read_from_the_bag(tmp_path, mode):
    bag = Bag(custom_bag(tmp_path / "bag", CompressionMode[mode]).rename(tmp_path / "a #bag?"))
    assert [message.level for _, _, message in bag.messages(["/level"], print)] == list(range(20))


def test_a_type_that_the_bag_does_not_define_comes_from_the_workspace(tmp_path, monkeypatch):
    with sqlite3.connect(custom_bag(tmp_path / "bag") / "bag.db3") as database:
        database.execute("DELETE FROM message_definitions")
    with pytest.raises(de.DataError, match="no definition of tank_msgs/msg/Level"):
        list(Bag(tmp_path / "bag").messages(["/level"], print))
    (tmp_path / "share/tank_msgs/msg").mkdir(parents=True)
    (tmp_path / "share/tank_msgs/msg/Level.msg").write_text("float32 level\n")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert len(list(Bag(tmp_path / "bag").messages(["/level"], print))) == 20


def test_missing_messages_and_damaged_files_are_reported(tmp_path):
    folder, notices = custom_bag(tmp_path / "bag"), []
    with sqlite3.connect(folder / "bag.db3") as database:
        database.execute("DELETE FROM messages WHERE id > 15")
    assert len(list(Bag(folder).raw(["/level"], notices.append))) == 15
    assert notices == ["the bag declares 20 messages on /level, but holds only 15"]
    (folder / "bag.db3").write_bytes(b"not a database")
    with pytest.raises(de.DataError, match=r"cannot read .*bag\.db3"):
        Bag(folder)
    (folder / "metadata.yaml").write_text(yaml.safe_dump({"other": 1}))
    with pytest.raises(de.DataError, match="is damaged"):
        Bag(folder)


def levels(*paths):
    return read(sensors({"y": {"topic": "/level", "field": "level"}}, period=1), *paths)


def test_compressed_messages_need_no_metadata(tmp_path):
    (custom_bag(tmp_path / "bag", CompressionMode.MESSAGE) / "metadata.yaml").unlink()
    assert levels(tmp_path / "bag").samples.ravel().tolist() == list(range(20))


def humble_bag(path, store, topic, messages):
    """Before Iron, a bag did not hold the definitions."""
    with Writer(path, version=8) as writer:
        connection = writer.add_connection(topic, messages[0].__msgtype__, typestore=store)
        for k, message in enumerate(messages, start=1):
            writer.write(connection, k * 10**9, store.serialize_cdr(message, connection.msgtype))
    with sqlite3.connect(path / f"{path.name}.db3") as database:
        database.execute("DELETE FROM message_definitions")
    return path


@pytest.mark.parametrize("release", [Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY])
def test_older_definitions_are_tried_and_the_user_can_give_files(descest, tmp_path, release):
    store = get_typestore(release)
    texts = {"Tank": "Probe[] probes", "Probe": "int32 id\nsensor_msgs/Range echo\nfloat32 level"}
    (folder := tmp_path / "src/tank_msgs/msg").mkdir(parents=True)
    for name, text in texts.items():
        store.register(get_types_from_msg(text, f"tank_msgs/msg/{name}"))
        (folder / f"{name}.msg").write_text(text)
    (folder / "Range.msg").write_text("bool other")
    kinds = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    header = kinds["Header"](kinds["Time"](0, 0), "")
    echo = kinds["Range"](header, 0, 1, 2, 3, 4.5, *[0] * (release == Stores.ROS2_JAZZY))
    bag = humble_bag(tmp_path / "sonar", store, "/t", [echo] * 2)
    model = sensors({"y": {"topic": "/t", "field": "range"}}, period=1)
    assert read(model, bag).samples.tolist() == [[4.5]] * 2

    bag = humble_bag(tmp_path / "tank", store, "/t", [kinds["Tank"]([kinds["Probe"](3, echo, 7)])])
    model = sensors({"y": {"topic": "/t", "field": "probes[id=3].level"}}, period=1)
    with pytest.raises(de.DataError, match=r"no definition of tank_msgs/msg/Probe.*its \.msg file"):
        read(model, bag, folder / "Tank.msg")
    assert "no definition of tank_msgs/msg/Tank" in descest("inspect", bag)["streams"][0]["problem"]
    for given in ([tmp_path / "src"], [folder / "Tank.msg", folder / "Probe.msg"]):
        assert read(model, bag, *given).samples.tolist() == [[7]]
        assert "probes[id=3].level" in descest("inspect", bag, *given)["streams"][0]["fields"]


@pytest.mark.parametrize("mode", ["NONE", "STORAGE"])
def test_an_mcap_file_that_is_cut_anywhere_gives_its_beginning(tmp_path, mode):
    folder = custom_bag(tmp_path / "bag", CompressionMode[mode], storage_plugin=StoragePlugin.MCAP)
    (folder / "metadata.yaml").unlink()
    path, counts = folder / "bag.mcap", []
    whole, sent = path.read_bytes(), [data for _, _, data in Bag(path).raw(["/level"], print)]
    for size in range(0, len(whole) - 1, 13):
        for zeros in (0, 4096):  # A power cut can leave blocks that were never written.
            path.write_bytes(whole[:size] + bytes(zeros))
            found = [data for _, _, data in Bag(path).raw(["/level"], print)]
            assert found == sent[: len(found)]
        counts.append(len(found))
    assert counts == sorted(counts)
    assert set(counts) == (set(range(21)) if mode == "NONE" else {0, 20})
    assert "bag.mcap was never closed; it is read as far as it goes" in levels(folder).notices
