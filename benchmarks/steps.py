"""Single steps against filterpy, and a whole record against statsmodels."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from filterpy.kalman import KalmanFilter
from statsmodels.tsa.statespace import kalman_filter

import descest_ros as de
from benchmarks.timing import Line, best
from descest_ros.model.linalg import Array

STEPS = 3000


def plant(n: int, p: int) -> de.Model:
    """A random stable system with E = I, which every peer can run."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((n, n))
    noise = {"process": [0.1] * n, "measurement": [0.2] * p, "initial": [1] * n}
    return de.Model(
        A=0.9 * A / np.abs(np.linalg.eigvals(A)).max(),
        C=rng.standard_normal((p, n)),
        gaussian=noise,
        box=noise,
    )


def with_filterpy(model: de.Model, inputs: Array | None, outputs: Array) -> Array:
    """Update and predict at each step; the last estimate. Missing outputs lose their rows."""
    keys, (p, n) = model.noise("gaussian").keys, model.C.shape
    peer = KalmanFilter(n, p)
    peer.F, peer.H, peer.B = model.A, model.C, None if inputs is None else model.B
    peer.Q, peer.R, peer.P = keys["process"], keys["measurement"], keys["initial"].copy()
    present = ~np.isnan(outputs)
    # Prepared for each pattern beforehand, so that the peer is timed on its own work.
    forms = {
        seen.tobytes(): (peer.R * np.outer(seen, seen) + np.diag(~seen), peer.H * seen[:, None])
        for seen in np.unique(present, axis=0)
    }
    pushes = [None] * len(outputs) if inputs is None else inputs[:, :, None]
    for u, y, seen in zip(pushes, np.nan_to_num(outputs)[:, :, None], present, strict=True):
        peer.update(y, *forms[seen.tobytes()]) if len(forms) > 1 else peer.update(y)
        state = peer.x
        peer.predict(u)
    return np.ravel(state)


def stepping(design: de.Design, inputs: Array | None, outputs: Array) -> float:
    """Our seconds a step once the start is over."""
    estimator = design.start()
    samples = list(zip([None] * len(outputs) if inputs is None else inputs, outputs, strict=True))
    for u, y in samples[:500]:
        estimator.step(u, y)
    (seconds,) = best(lambda: [estimator.step(u, y) and None for u, y in samples[500:]], rounds=1)
    return seconds / (len(samples) - 500)


def against_filterpy(
    work: str, design: de.Design, peer: de.Model, record: tuple[Array | None, Array], limit: float
) -> Line:
    """The least time a step of each, over several rounds."""
    ours, theirs = np.min(
        [
            [stepping(design, *record), *best(lambda: with_filterpy(peer, *record), rounds=1)]
            for _ in range(9)
        ],
        axis=0,
    )
    return Line(work, 1e6 * ours, 1e6 * theirs / STEPS, "µs", limit)


def lines() -> Iterator[Line]:
    model = plant(6, 3)
    kalman, record = de.design(model, "kalman"), de.simulate(model, STEPS)
    gappy = np.where(np.random.default_rng(0).random((STEPS, 3)) < 0.2, np.nan, record.outputs)
    for work, y, limit in (
        ("kalman step, converged", record.outputs, 1 / 4),
        ("kalman step, outputs missing", gappy, 1),
    ):
        np.testing.assert_allclose(
            kalman.run(None, y).state[-1], with_filterpy(model, None, y), atol=1e-9
        )
        yield against_filterpy(f"{work} / filterpy", kalman, model, (None, y), limit)
    for name in ("ellipsoid", "interval"):
        design = de.design(model, name)
        track = design.run(None, record.outputs)  # No peer gives bounds; they must hold the truth.
        assert np.all((track.lower <= record.states) & (record.states <= track.upper))
        yield against_filterpy(
            f"{name} step / filterpy", design, model, (None, record.outputs), 1 / 3
        )

    y, keys = de.simulate(model, 200_000).outputs, model.noise("gaussian").keys
    peer = kalman_filter.KalmanFilter(
        3,
        6,
        design=model.C,
        obs_cov=keys["measurement"],
        transition=model.A,
        selection=np.eye(6),
        state_cov=keys["process"],
    )
    peer.bind(y)
    peer.initialize_known(np.zeros(6), keys["initial"])
    np.testing.assert_allclose(kalman.run(None, y).state, peer.filter().filtered_state.T, atol=1e-8)
    ours, theirs, short = best(
        lambda: kalman.run(None, y), peer.filter, lambda: kalman.run(None, y[:20_000])
    )
    yield Line("design.run, 200,000 steps / statsmodels", 1e3 * ours, 1e3 * theirs, "ms", 1 / 5)
    yield Line("design.run, 200,000 steps / 20,000", 1e3 * ours, 1e3 * short, "ms", 11)
