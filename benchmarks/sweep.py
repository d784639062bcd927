"""Every guaranteed estimator on 210 random models, under vertex noise with samples missing."""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from support.sweep import GUARANTEED, trial

MODELS, STEPS = 210, 90


def main() -> int:
    failed = False
    with ProcessPoolExecutor() as pool:
        for name in GUARANTEED:
            outside, alarms, bounded = np.transpose(
                list(pool.map(partial(trial, name=name, steps=STEPS), range(MODELS)))
            )
            print(
                f"{name:16} {MODELS} models of {STEPS} steps: {outside.sum():.0f} steps outside, "
                f"{alarms.sum():.0f} false alarms, {bounded.mean():.1%} of bounds finite",
                flush=True,
            )
            if seeds := np.flatnonzero(outside + alarms).tolist():
                print(f"failed for the seeds {seeds}")
                failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
