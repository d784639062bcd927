import json
import os

# Before NumPy or ROS is imported: small matrices gain nothing from threads, and DDS stays here.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(10 + os.getpid() % 30)
os.environ.pop("ROS_STATIC_PEERS", None)

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import Phase, settings

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("quick")


def pytest_sessionstart(session):
    """Compile the steps, so that no test and no node has to wait for them."""
    if not hasattr(session.config, "workerinput") and find_spec("numba"):
        subprocess.run([sys.executable, "-m", "descest_ros", "compile"], cwd="/", check=True)


@pytest.fixture(scope="session")
def shared_data():
    """Real recordings and published results, which are not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data set is not at ../shared/data")
    return folder


@pytest.fixture
def graph():
    """Real rclpy over real DDS."""
    from support.ros import Graph

    made = Graph()
    yield made
    made.close()


@pytest.fixture
def descest(capsys, tmp_path, monkeypatch):
    """Runs the command line in a scratch folder; gives the JSON result, or the error's text."""
    from descest_ros.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments, fails=False):
        capsys.readouterr()
        code = main([*map(str, arguments), "--json"])
        out, err = capsys.readouterr()
        assert code == 2 * fails, err
        assert not (fails and out)
        return err if fails else json.loads(out)

    return run
