"""An experiment to try the page with. It is simulated, so that it needs no download and its answer is known."""

from pathlib import Path

from prwv_infer.app.draft import TRACKS, editing
from prwv_infer.io import write_tracks
from prwv_infer.simulation import simulate

_SPEEDS = {"control": 1.0, "inhibitor": 0.6}  # In µm/min.
_DAYS = {"day1": 0.9, "day2": 1.0, "day3": 1.15}


def bring(folder: Path) -> None:
    """Write a file for each dish."""
    dishes = [(name, day, v0 * factor) for name, v0 in _SPEEDS.items() for day, factor in _DAYS.items()]
    for seed, (name, day, v0) in enumerate(dishes):
        tracks = simulate(v0=v0, tau_p=20, b=2, cells=40, frames=100, dt=3, noise=0.3, seed=seed)
        write_tracks(tracks, folder / TRACKS / f"{name}_{day}.csv")
    with editing(folder) as draft:
        ratio = _SPEEDS["inhibitor"] / _SPEEDS["control"]
        draft.notice(f"These cells are simulated. The inhibitor multiplies their speed by {ratio:g}, and does no more.")
