"""How much wider `interval` is than `exact` on random models: on zero data, and on lucky data."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from support.models import KINDS, random_model

import descest_ros as de

MODELS, STEPS, SETTLED = 14, 70, 25


def ratios(seed: int) -> list[float]:
    """For the state that fares worst: the ratio of mean widths at rest, and under vertex noise."""
    model = random_model(100 + seed, KINDS[seed % len(KINDS)], block="box")
    designs, record = (
        [de.design(model, name) for name in ("interval", "exact")],
        de.simulate(model, STEPS, seed=seed, noise="vertex"),
    )
    inputs, found = np.zeros((STEPS, 0)) if record.inputs is None else record.inputs, []
    for scale in (0, 1):
        tracks = (design.run(scale * inputs, scale * record.outputs) for design in designs)
        ours, least = ((track.upper - track.lower)[SETTLED:].mean(axis=0) for track in tracks)
        found.append(float(np.max(ours / least)))
    return found


def main() -> None:
    with ProcessPoolExecutor() as pool:
        results = np.transpose(list(pool.map(ratios, range(MODELS))))
    for data, found in zip(("zero data", "vertex noise"), results, strict=True):
        print(
            f"{data:13} least {found.min():.3f}, median {np.median(found):.3f}, most "
            f"{found.max():.3f}"
        )


if __name__ == "__main__":
    main()
