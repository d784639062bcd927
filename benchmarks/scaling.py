"""How the time of a design and of a step grow from 3 to 100 states, on dense random models."""

from __future__ import annotations

import time

import descest_ros as de
from benchmarks.steps import plant, stepping

SIZES = (3, 10, 20, 50, 100)
LARGEST = {"kalman": 100, "minimax": 100, "ellipsoid": 100, "zonotope": 100, "interval": 20}


def main() -> None:
    print(f"{'states':10}" + "".join(f"{n:>22}" for n in SIZES))
    for name, largest in LARGEST.items():
        print(f"{name:10}", end="")
        for n in (n for n in SIZES if n <= largest):
            model = plant(n, max(n // 2, 2))
            began = time.perf_counter()
            design = de.design(model, name)
            seconds = time.perf_counter() - began
            design.start().compile()
            step = stepping(design, None, de.simulate(model, 600).outputs)
            print(f"{f'{seconds:.2f} s, {1e6 * step:.0f} µs':>22}", end="", flush=True)
        print()


if __name__ == "__main__":
    main()
