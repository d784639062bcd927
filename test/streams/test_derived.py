import math

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, NavSatFix

from descest_ros.errors import DataError
from descest_ros.model.signals import Signal
from descest_ros.streams.derived import ANGLES, AXES, IMU
from descest_ros.streams.routes import Route


def reader(names, datum=None):
    route = Route("t", {i: Signal("t", name, datum=datum) for i, name in enumerate(names)})
    return lambda message: [value for _, value in route.read(message)[0][2]]


def angles_of(quaternion):
    return reader(ANGLES)(Quaternion(**dict(zip("xyzw", map(float, quaternion), strict=True))))


def test_angles_are_scipys_whatever_the_length_and_the_sign():
    for quaternion in np.random.default_rng(0).standard_normal((200, 4)):
        expected = Rotation.from_quat(quaternion).as_euler("xyz")
        np.testing.assert_allclose(angles_of(quaternion), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("pitch", [math.pi / 2, -math.pi / 2, math.pi / 2 - 1e-9])
def test_the_angles_give_the_rotation_back_when_the_nose_points_up_or_down(pitch):
    rotation = Rotation.from_euler("xyz", [0.3, pitch, -2])
    found = Rotation.from_euler("xyz", angles_of(rotation.as_quat()))
    assert (found * rotation.inv()).magnitude() < 1e-12


def test_an_orientation_that_is_not_measured_is_missing():
    assert np.isnan(angles_of([0, 0, 0, 0])).all()
    yaw = reader(["orientation.yaw"])
    assert yaw(Imu()) == [0] and np.isnan(yaw(Imu(orientation_covariance=[-1.0] + [0.0] * 8)))


@pytest.mark.parametrize("marked", IMU)
def test_each_quantity_that_an_imu_does_not_measure_is_missing_with_its_covariance(marked):
    message = Imu(**{f"{marked}_covariance": [-1.0] + [0.0] * 8})
    for name in IMU:
        values = reader([f"{name}.x", f"{name}_covariance[0]", f"{name}_covariance[8]"])(message)
        np.testing.assert_array_equal(values, [math.nan if name == marked else 0] * 3)
    with pytest.raises(DataError, match="not a number; it has the fields x, y, z"):
        reader([marked])(message)


def fix(latitude, longitude, altitude, status=0):
    message = NavSatFix(latitude=latitude, longitude=longitude, altitude=altitude)
    message.status.status = status
    return message


@pytest.mark.parametrize("datum", [(43.6, -79.4, 80), (-33.9, 179.99, 2500), (89.7, 10, -30)])
def test_metres_are_pyprojs(datum):
    pyproj = pytest.importorskip("pyproj")
    theirs = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        "+lat_0={} +lon_0={} +h_0={}".format(*datum)
    )
    given, first = reader(AXES, datum), reader(AXES)
    assert first(fix(*map(float, datum))) == [0, 0, 0]
    for place in datum + np.random.default_rng(0).uniform(-1, 1, (50, 3)) * [0.2, 0.2, 500]:
        latitude, longitude, altitude = place[0], math.remainder(place[1], 360), place[2]
        expected = theirs.transform(longitude, latitude, altitude)
        for ours in (given, first):
            found = ours(fix(latitude, longitude, altitude))
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


def test_no_fix_is_missing_and_no_datum_and_no_altitude_leaves_east_and_north():
    metres = reader(AXES)
    assert np.isnan(metres(fix(0.0, 0.0, 0.0, status=-1)) + metres(fix(math.nan, 0.0, 0.0))).all()
    np.testing.assert_array_equal(metres(fix(50.0, 8.0, math.nan)), [0, 0, math.nan])
    np.testing.assert_allclose(metres(fix(50.0, 8.0, 120.0)), 0, atol=1e-8)
    np.testing.assert_allclose(metres(fix(50.0, 8.0, 125.0)), [0, 0, 5], atol=1e-8)
