"""One set of measurements, made in the same way on the data and on every experiment simulated from a model."""

import numpy as np

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.assessment.checking import tallies
from prwv_infer.statistics.change import LAGS, Turns
from prwv_infer.statistics.curves import local_exponent
from prwv_infer.statistics.lags import default_lags
from prwv_infer.statistics.pairs import LagPlan, ratio
from prwv_infer.tracks import Tracks

PERCENTILES = np.array([5.0, 10, 25, 50, 75, 90, 95])
# No edge is a multiple of 45 degrees, where the turns of tracks on a pixel grid pile up.
_ANGLES = np.linspace(0, 180, 10)
_BINS = 20
_LAGS = 12
_FEWEST_CELLS = 5


class SummaryStatistics:
    """Measures any positions on the times of `tracks`, with lags and bins that were chosen once.

    Attributes:
        x: For each measurement, the lags, bin centres or percentiles at which it is made.
        widths: For each histogram, the widths of its bins.
        lag: For each histogram of moves, its lag.
        quarter: A quarter of the median track's duration.
    """

    def __init__(self, tracks: Tracks) -> None:
        self._tracks = tracks
        self.quarter = float(np.median(tracks.durations)) / 4
        self._plan = plan = LagPlan(tracks, _lags(tracks, self.quarter))
        self._pairs = plan.counts.sum(axis=0)
        self._movie = tracks.movies()[0]
        self._turns = plan.turns(0)[1:]

        # Velocities are steps over one frame, never across a gap.
        elapsed = np.where(tracks.continues, np.append(np.diff(tracks.t), 1), np.inf)
        single = np.abs(elapsed / plan.intervals[tracks.cell] - 1) < 0.5
        self._rate, self._continues = 1 / elapsed[:-1], tracks.continues[:-1]
        runs, velocity_runs = [], []
        for index in range(len(plan.lags)):
            cell, start, end = plan.pairs(index)
            both = single[start] & single[end]
            runs.append(tallies.as_runs(index, cell, start, end))
            velocity_runs.append(tallies.as_runs(index, cell[both], start[both], end[both]))
        self._runs, self._velocity_runs = _by_cell(runs), _by_cell(velocity_runs)

        self.x = dict.fromkeys(("msd", "delta", "diffusion", "alpha", "non_gaussian", "autocorrelation"), plan.lags)
        self._changes, self.x["change"] = Turns(tracks), np.multiply(LAGS, tracks.interval)
        self.x["drift"] = np.zeros(1)
        self.x |= dict.fromkeys(("speed_spread", "persistence_spread"), PERCENTILES)
        edges = {"turning_angles": _ANGLES}
        self.lag = {"turning_angles": float(plan.lags[0])}
        self._moves = {}
        last = max(int(np.searchsorted(plan.nominal, self.quarter * 1.001)) - 1, min(2, len(plan.lags) - 1))
        middle = int(np.abs(np.log(plan.lags**2 / (plan.lags[0] * plan.lags[last]))).argmin())
        for index, span in sorted({middle: "middle", last: "long", 0: "short"}.items()):
            _, start, end = plan.pairs(index)
            distance = np.linalg.norm(tracks.positions[end] - tracks.positions[start], axis=1)
            reach = 1.05 * float(np.quantile(distance, 0.999) or distance.max() or 1.0)
            self._moves[span] = (runs[index], reach)
            # Bins widen outwards, which resolves a sharp peak and leaves enough moves in the tail.
            edges[f"distance_{span}"] = outward = reach * np.linspace(0, 1, _BINS + 1) ** 2
            edges[f"component_{span}"] = np.concatenate([-outward[:0:-2], outward[::2]])
            self.lag |= dict.fromkeys((f"distance_{span}", f"component_{span}"), float(plan.lags[index]))
        self.widths = {name: np.diff(edge) for name, edge in edges.items()}
        self.x |= {name: (edge[1:] + edge[:-1]) / 2 for name, edge in edges.items()}

        # A cell's straightness is its MSD's slope from its shortest lag to about five times that.
        has = plan.counts > 0
        first = has.argmax(axis=1)
        later = has & (np.arange(len(plan.lags)) > first[:, None])
        second = np.where(later, np.abs(np.log(plan.lags / (5 * plan.lags[first, None]))), np.inf).argmin(axis=1)
        cells = np.flatnonzero(later.any(axis=1))
        self._slope_ends = cells, first[cells], second[cells]

    def __call__(self, positions: FloatArray) -> dict[str, FloatArray]:
        """Every measurement. A histogram holds shares of the total, with one more bin at each end for the overflow."""
        dims, lags = self._tracks.dims, self._plan.lags
        xyz = np.zeros((3, len(positions)))
        xyz[:dims] = positions.T
        squares, fourths = tallies.moments(xyz, self._runs, len(self._tracks), len(lags))
        msd = squares.sum(axis=0) / self._pairs
        alpha = local_exponent(lags, msd[None])[0]
        steps = np.diff(xyz[:dims], axis=1)
        lengths = np.sqrt(np.einsum("ij,ij->j", steps, steps)) * self._continues
        found = {
            "msd": msd,
            "delta": msd / lags,
            "diffusion": alpha * msd / (2 * dims * lags),
            "alpha": alpha,
            "autocorrelation": ratio(*tallies.products(steps * self._rate, self._velocity_runs, len(lags))),
            "non_gaussian": ratio(dims * fourths / self._pairs, (dims + 2) * msd**2) - 1,
            "turning_angles": _shares(tallies.turns(xyz[:dims], *self._turns, np.cos(np.radians(_ANGLES[1:-1])))),
            "speed_spread": _percentiles(np.add.reduceat(lengths, self._tracks.offsets[:-1]) / self._tracks.durations),
            "persistence_spread": _percentiles(self._straightness(squares)),
            "drift": self._alignment(positions),
            "change": self._changes.correlation(positions),
        }
        for span, (runs, reach) in self._moves.items():
            distances, components = tallies.moves(xyz[:dims], runs, reach, _BINS)
            found |= {f"distance_{span}": _shares(distances), f"component_{span}": _shares(components)}
        return found

    def _straightness(self, squares: FloatArray) -> FloatArray:
        cells, first, second = self._slope_ends
        near, far = (squares[cells, end] / self._plan.counts[cells, end] for end in (first, second))
        moved = (near > 0) & (far > 0)
        return np.log(far[moved] / near[moved]) / np.log(self._plan.lags[second] / self._plan.lags[first])[moved]

    def _alignment(self, positions: FloatArray) -> FloatArray:
        """Length of the mean of the directions in which a movie's cells went, from 0 to 1; the rms over movies."""
        offsets = self._tracks.offsets
        net = positions[offsets[1:] - 1] - positions[offsets[:-1]]
        direction = np.nan_to_num(ratio(net, np.linalg.norm(net, axis=1, keepdims=True)))
        resultant = sum(np.bincount(self._movie, axis) ** 2 for axis in direction.T)
        return np.sqrt([np.sum(resultant / np.bincount(self._movie)) / len(net)])


def _lags(tracks: Tracks, quarter: float) -> FloatArray:
    """A ladder of lags that have pairs, up to half the median track, with a rung on each side of the quarter."""
    longest = max(2 * quarter, min(4 * tracks.interval, 4 * quarter))
    every = default_lags(tracks, longest=longest)
    beyond = int(np.searchsorted(every, quarter * 1.001))
    at_quarter = every[max(beyond - 1, 0) :][:1]
    lags = np.union1d(default_lags(tracks, longest=longest, count=_LAGS), at_quarter)
    # Rungs that nearly coincide would make the slope between them noisy.
    lags = lags[(lags == at_quarter) | (np.abs(np.log(lags / at_quarter)) > 0.1) | (lags == lags[-1])]
    return lags[LagPlan(tracks, lags).counts.any(axis=0)]


def _by_cell(runs: list[IntArray]) -> IntArray:
    """All lags' runs in the order of the cells, so that a track is read from memory once."""
    joined = np.vstack(runs)
    return joined[np.argsort(joined[:, 0], kind="stable")]


def _shares(counts: FloatArray) -> FloatArray:
    return counts / (counts.sum() or np.nan)


def _percentiles(values: FloatArray) -> FloatArray:
    if len(values) < _FEWEST_CELLS:
        return np.full(len(PERCENTILES), np.nan)
    return np.interp(PERCENTILES / 100 * (len(values) - 1), np.arange(len(values)), np.sort(values))
