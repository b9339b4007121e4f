"""False alarms and detections of the tests for pixels, clicks, a moving stage and direction.

python benchmarks/model_free.py [--seeds 200] [--cells 100] [--frames 100] [SCENE ...]
"""

import argparse

import numpy as np
from scenes import recipe, scene, truth

from prwv_infer.statistics import direction, grid
from prwv_infer.statistics.stage import stage_motion

DEFAULT = "plain persistent b2+speeds+dead slab drift responders shake wander creep+dead pixels clicks"
COLUMNS = ("Grid", "Clicks", "Stage", "Directed", "x covered", "Unlike", "Alike", "Stuck cells", "Directed past them")


def outcomes(name: str, seed: int, cells: int, frames: int) -> list[bool]:
    """One answer for each of `COLUMNS`."""
    tracks, made = scene(name, seed, cells, frames), recipe(name)
    pitch, stage = grid.pixel_grid(tracks), stage_motion(tracks)
    everyone = np.ones(len(tracks), dtype=bool)
    velocity = direction.MeanVelocity(tracks, stage)(everyone)
    (_, low, high), clear = velocity.along()["x"], velocity.p < direction.ALPHA
    alike = direction.response_spread(stage.tracks, velocity.value).alike if clear else None
    anchored = direction.against_stuck(stage.tracks, direction.stuck_cells(stage.tracks), everyone)
    return [
        pitch is not None,
        grid.clicks(tracks, pitch).found,
        stage.found,
        clear,
        low < truth(name).velocity[0] * (1 - made.dead) + made.creep < high,
        alike is False,
        alike is True,
        anchored is not None,
        anchored is not None and anchored.relative.p < direction.ALPHA,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", nargs="*", default=DEFAULT.split())
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--cells", type=int, default=100)
    parser.add_argument("--frames", type=int, default=100)
    args = parser.parse_args()
    print(f"Times in {args.seeds}, with {args.cells} cells of {args.frames} frames\n")
    print(f"| Scene | {' | '.join(COLUMNS)} |\n|---|{'---|' * len(COLUMNS)}")
    for name in args.scenes:
        counts = np.sum([outcomes(name, seed, args.cells, args.frames) for seed in range(args.seeds)], axis=0)
        print(f"| {name} | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    main()
