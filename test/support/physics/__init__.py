"""Nonlinear plants as textbooks write them, each with a truth that owes nothing to the package."""

from support.physics import circuits, drives, mechanisms, reactors, tracking, vehicles
from support.physics.plant import Plant, Truth

__all__ = ["PLANTS", "Plant", "Truth"]

PLANTS = {
    build.__name__: build()
    for field in (mechanisms, vehicles, drives, circuits, reactors, tracking)
    for build in field.ALL
}
