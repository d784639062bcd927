"""Models as equations, and their designs, from the release at commit 68dd36e keep working.

That release's own code wrote the files in the folder `68dd36e`, but for the model. Never write them
again.
"""

from pathlib import Path

import numpy as np
import pytest

import descest_ros as de

STORED = Path(__file__).with_name("68dd36e")


@pytest.mark.parametrize("name", ["zonotope", "kalman"])
def test_a_stored_design_runs_the_stored_model_on_the_stored_data(descest, name):
    files = STORED / "model.yaml", STORED / "run.csv", "--design", STORED / f"{name}.json"
    assert descest("replay", *files, "-o", "now.csv")["consistency"] == 1
    then, now = (
        np.genfromtxt(path, delimiter=",", names=True)
        for path in (STORED / f"{name}.csv", "now.csv")
    )
    assert now.dtype.names == then.dtype.names
    for state in ("angle", "rate", "load"):
        old, new = (np.mean(each[f"{state}_hi"] - each[f"{state}_lo"]) for each in (then, now))
        assert new <= 1.05 * old


def test_its_keys_and_methods_are_there():
    model = de.load_model(STORED / "model.yaml")
    keys = "equations measurements parameters disturbances initial limits angles units".split()
    assert all(getattr(model, key) for key in keys)
    assert de.Model(**model.to_dict()).fingerprint == model.fingerprint
    assert de.load_design(STORED / "kalman.json").start().compile() in (True, False)
