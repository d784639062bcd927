"""Each speed target beside its peer, in one run. Name parts to run only those."""

import importlib
import sys

PARTS = ("steps", "gaps", "hull", "localisation", "node", "current", "replays", "designs")


def main() -> int:
    missed = 0
    print(f"{'ours / peer':62}{'ours':>12}{'peer':>12}{'ratio':>8}{'limit':>8}")
    for part in sys.argv[1:] or PARTS:
        for line in importlib.import_module(f"benchmarks.{part}").lines():
            ratio, times = (
                line.ours / line.peer,
                (
                    f"{value:.5g} {line.unit}"
                    for value in (round(line.ours, 2), round(line.peer, 2))
                ),
            )
            verdict = "met" if ratio <= line.limit else "MISSED"
            print(
                f"{line.work:62}{next(times):>12}{next(times):>12}{ratio:8.3f}{line.limit:8.3g}  "
                f"{verdict}",
                flush=True,
            )
            missed += ratio > line.limit
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
