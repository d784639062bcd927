"""Small recordings that a test builds, and the steps that are read from them."""

from types import SimpleNamespace

import numpy as np

import descest_ros as de
from descest_ros.messages.markers import header
from descest_ros.recordings.bag_writer import new_bag
from descest_ros.recordings.recording import Recording
from descest_ros.streams.timing import Timing

START, TICK = 1_700_000_000 * 10**9, 10**8


def sensors(signals, period=0.1, **keys):
    """A model of one state, with an output for each signal."""
    names = list(signals)
    return de.Model(
        period=period, states=["x"], outputs=names, A=[[1]], C=np.ones((len(names), 1)),
        box={"process": [1], "measurement": [1] * len(names)},
        signals={name: entry for name, entry in signals.items() if entry}, **keys,
    )  # fmt: skip


def read(model, *paths):
    notices = []
    recording = Recording(paths, model, Timing(model.period), notices.append)
    steps = [step for block in recording.blocks() for step in block]
    stamps = [step.stamp for step in steps]
    return SimpleNamespace(
        stamps=stamps,
        samples=np.array([step.sample for step in steps]),
        truth=recording.truth(np.array(stamps)),
        notices="\n".join(notices),
    )


def written(path, text):
    path.write_text(text)
    return path


def stamped(k, frame="", **fields):
    """The fields of a message at the k-th tick."""
    return {"header": header(START + k * TICK, frame), **fields}


def transform(k, child, x, parent="odom"):
    pose = {"translation": {"x": x}, "rotation": {"w": 1.0}}
    return stamped(k, parent, child_frame_id=child, transform=pose)


def bag_of(path, messages, lag=10**6):
    """From (tick, topic, type, fields); each is received `lag` after its tick."""
    with new_bag(path) as bag:
        for k, topic, kind, fields in messages:
            bag.write(topic, kind.replace("/", "/msg/"), START + round(k * TICK) + lag, fields)
    return path
