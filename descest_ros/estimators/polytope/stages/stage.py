"""A stage: variables with ranges, a graph of operations on them, and rows that bound its nodes.

Each row says that one node, its *root*, lies in an interval, its *target*. For an equation the root
is the left side less the right, and the target is ± the noise. For a measurement the root is the
expression, and the target is the sample ± the noise. The truth obeys every row.

A step is the *moving* stage, from the last state to the new one. In the *standing* stage those two
are the same variables. It serves the first step, and a sample that is weighed by itself.

The *carried* quantities pass from one step to the next: the states, and then the parameters'
tolerances. There are n of them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import (
    BoolMatrix,
    BoolVector,
    IntMatrix,
    IntVector,
    Matrix,
    Vector,
)
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.enclosure.intervals import LOW
from descest_ros.model.equations.graph import Operation

#: What a row is. A DERIVED one follows from equations, and so adds nothing to a linear program.
#: An ANGULAR_OUTPUT holds only give or take whole turns.
EQUATION, DERIVED, OUTPUT, ANGULAR_OUTPUT = range(4)
#: When an input acts: at the last instant, over the step, or at the new instant.
BEFORE, DURING, NOW = range(3)


class Stage(NamedTuple):
    """The first nodes are the variables, and the first variables are the programs' unknowns.

    Every other node is an operation, and comes after its arguments.
    """

    unknowns: int
    variables: int
    operations: IntMatrix  # (nodes, 3): the kind, and the two arguments.
    factors: Matrix  # (nodes, 3): p, q and r. `operation_at` reads both arrays.

    before: IntVector  # (n,): the unknown that each carried quantity is at the start,
    after: IntVector  # (n,): and at the end.
    is_carried: BoolVector  # (variables,): whether a variable is one of those.
    angles: IntVector  # The carried quantities that are angles.
    free_angles: IntVector  # Those whose whole turns may be chosen anew at each step.
    implicit: IntVector  # The variables that the contractor cannot solve any row for.

    roots: IntVector  # (rows,). The outputs' rows come last.
    kinds: IntVector  # (rows,).
    members: IntVector  # The operations of each row in turn, from its root down.
    starts: IntVector  # (rows + 1,): where each row's members begin.
    ties_angle: BoolMatrix  # (rows, angles): whether the row ties the new angle to the old one.

    # The rest is for continuous time.
    period: float
    paths: IntMatrix  # (states under `der`, 4); see `Path`.
    means: IntMatrix  # (other variables that vary within the step, 2); see `Mean`.


class Path(NamedTuple):
    """The four variables of a state under `der`. The first two stand for every moment at once."""

    during: int
    rate: int
    before: int
    after: int


class Mean(NamedTuple):
    """A variable that stands for every moment of the step, and the unknown that is its mean."""

    during: int
    mean: int


class Problem(NamedTuple):
    """A stage, and the arrays into which a step's data are filled."""

    stage: Stage
    ranges: Matrix  # (variables, 2): what is known of each beforehand.
    targets: Matrix  # (rows, 2). An output's lies around zero.
    inputs: IntMatrix  # (3, inputs): the variable of each input BEFORE, DURING and NOW.
    #: (outputs,): how far a root may be from the value of which `at_least` speaks.
    outlier_slack: Vector


@allocation_free
def operation_at(stage: Stage, node: int) -> Operation:
    """What a node computes."""
    operations, factors = stage.operations, stage.factors
    return Operation(
        operations[node, 0], operations[node, 1], operations[node, 2],
        factors[node, 0], factors[node, 1], factors[node, 2],
    )  # fmt: skip


@allocation_free
def path_at(stage: Stage, k: int) -> Path:
    """The k-th path."""
    return Path(stage.paths[k, 0], stage.paths[k, 1], stage.paths[k, 2], stage.paths[k, 3])


@allocation_free
def mean_at(stage: Stage, k: int) -> Mean:
    """The k-th mean."""
    return Mean(stage.means[k, 0], stage.means[k, 1])


@allocation_free
def is_output(stage: Stage, row: int) -> bool:
    """Whether the row is a measurement's."""
    return stage.kinds[row] == OUTPUT or stage.kinds[row] == ANGULAR_OUTPUT


@allocation_free
def is_active(targets: Matrix, row: int) -> bool:
    """A row whose target is NaN is left out, as for a missing sample."""
    return not np.isnan(targets[row, LOW])


@allocation_free
def leave_out(targets: Matrix, row: int) -> None:
    """Without a row there are only more solutions, so the truth stays among them."""
    targets[row, LOW] = np.nan


@compilable
def active_nodes(stage: Stage, targets: Matrix) -> IntVector:
    """The operations of the active rows, each after its arguments."""
    is_needed = np.zeros(len(stage.operations), np.bool_)
    for row in range(len(targets)):
        if is_active(targets, row):
            for place in range(stage.starts[row], stage.starts[row + 1]):
                is_needed[stage.members[place]] = True
    nodes, count = np.empty(len(is_needed), np.int64), 0
    for node in range(len(is_needed)):
        if is_needed[node]:
            nodes[count] = node
            count += 1
    return nodes[:count]
