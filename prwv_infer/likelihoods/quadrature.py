"""The compiled loop that integrates each cell's own parameters out of its likelihood.

The variables are the cell's normal scores (see `population.log_factors`). If the integrand's moments disagree with
the placement of the nodes, they are moved there and the integral is taken again, so a poor start costs time and not
accuracy. An integrand with two peaks is taken in two *parts*, each multiplied by a logistic gate. The gates sum to 1.
"""

import math
from functools import cache
from hashlib import sha256
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.likelihoods import kalman, switching
from prwv_infer.likelihoods.kalman import Track
from prwv_infer.likelihoods.lanes import (
    LANES,
    at_least,
    at_most,
    compiled,
    exp,
    inlined,
    lane,
    load,
    loader,
    log,
    pasted,
    repeat,
    store,
)
from prwv_infer.likelihoods.placement import CENTRE, Rule, measure, move, normalise, place, temper
from prwv_infer.model.gamma_law import KNOT_REACH, KNOT_STEP
from prwv_infer.model.motion import Motion

_COMPILED_FROM = (
    *(f"likelihoods/{name}" for name in ("lanes", "transition", "kalman", "switching", "placement", "op")),
    *("likelihoods/quadrature", "model/motion", "model/gamma_law", "model/terms/states"),
)
_MOST_PASSES = 50
_BOLD_PASSES = 8  # Later moves are ever shorter, which stops nodes that swing from side to side.
# The nodes of a lumpy integrand may never settle, so they stop when two placements agree this well on its log integral.
_AGREEMENT = 0.03
# From this level on, a rule is first placed by the one below that level, with which moves are cheap.
_FINE_LEVEL, _MOST_FINE_PASSES = 2, 3
_STRETCH = 0.6  # How much a move towards a distant peak widens the nodes along the way.
_LONGEST, _LARGEST = 1e11, 1e26  # Persistence, and any coefficient, beyond which the filter's arithmetic is unsound.
_PERSISTENCE, _COEFFICIENTS = Motion._fields.index("persistence"), len(Motion._fields)
_load_motion = loader(Motion)


class Needs(NamedTuple):
    """Which filter a model needs. None is a type of its own to numba, so what is not needed is not compiled."""

    switching: bool | None
    pull_or_axis: bool | None


class Steps(NamedTuple):
    """All tracks' steps end to end, as in `Track`, and for each track its group and its `duration_scores`.

    The tracks of a group share their parameters.
    """

    offsets: IntArray
    durations: FloatArray
    runs: FloatArray
    moves: FloatArray
    dims: int
    group: IntArray
    stays: FloatArray
    needs: Needs


class Populations(NamedTuple):
    """The parameters by draw and then by group, where an axis of length 1 serves for all groups."""

    medians: FloatArray  # The `Motion` of the median cell.
    spreads: FloatArray  # For each quantity: the spread of a log-normal law, or else the power of a gamma law.
    correlation: FloatArray  # Between the first two quantities.
    links: FloatArray  # Between each quantity and the duration of the track.
    knots: FloatArray  # `gamma_law.knots` for each gamma law.
    table: IntArray  # For each quantity, its place in `knots`, or -1. This and `powers` are the same for all draws.
    powers: FloatArray


class Nodes(NamedTuple):
    """The `Rules`; each part's cell and gate; each cell's rule; and first placements, linear in the draws' features."""

    points: FloatArray
    log_weights: FloatArray
    starts: IntArray
    sizes: IntArray
    cells: IntArray
    gates: FloatArray  # Slopes and intercept of the gate's logit in the scores; zeros for no gate.
    levels: IntArray
    rotations: FloatArray
    features: FloatArray
    coefficients: FloatArray


class Results(NamedTuple):
    """What is written, by draw and part. All but the first may be empty."""

    integrals: FloatArray
    placements: FloatArray
    picks: FloatArray  # Posterior draws of the cell's log factors.
    states: FloatArray  # By step and then lane, for up to `LANES` draws of a model with no laws.


class Scratch(NamedTuple):
    """One thread's space to work in. Those down to `weights` have a column for each node."""

    points: FloatArray
    scores: FloatArray
    factors: FloatArray
    motions: FloatArray
    log_bell: FloatArray
    logs: FloatArray
    weights: FloatArray
    placement: FloatArray
    found: FloatArray
    moments: FloatArray
    settled: FloatArray  # A placement for each draw.

    @classmethod
    def of(cls, quantities: int, nodes: int, draws: int = 1) -> "Scratch":
        """Space for rules of up to `nodes` nodes."""
        width = max(nodes, LANES) + LANES  # The padding keeps rows out of each other's cache sets.
        counts = (quantities + 1, quantities, quantities, _COEFFICIENTS, 3)
        space = np.zeros(sum(counts) * width + 8)
        aligned = space[-space.ctypes.data % 64 // 8 :][: sum(counts) * width].reshape(-1, width)
        *tables, rows = (aligned[start:end] for start, end in pairwise(accumulate(counts, initial=0)))
        placements = np.zeros((2 + draws, quantities + 2, quantities))
        return cls._make([*tables, *rows, *placements[:2], np.zeros([quantities + 2] * 2), placements[2:]])


@cache
def source_hash() -> str:
    """A hash of the files that compiled code comes from, for the keys of its caches."""
    package = Path(__file__).parents[1]
    files = [package / f"{name}.py" for name in _COMPILED_FROM]
    return sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


@cache
def kernel() -> Any:
    """`_integrate`, compiled on first use."""
    version = source_hash()

    @njit(cache=True, nogil=True, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)
    def integrate(parts: Any, scratch: Any, steps: Any, pop: Any, nodes: Any, passes: int, luck: Any, out: Any) -> None:
        _ = version  # numba's cache watches only this file, but its key includes the variables of a closure.
        _integrate(parts, scratch, steps, pop, nodes, passes, luck, out)

    return integrate


@inlined
def _interpolate(knots: FloatArray, score: float) -> float:
    position = (score + KNOT_REACH) / KNOT_STEP
    i = int(min(max(position, 0.0), len(knots) - 2.0))
    t = position - i
    low, rise, left, right = knots[i, 0], knots[i + 1, 0] - knots[i, 0], knots[i, 1], knots[i + 1, 1]
    if t < 0:  # Far to the left, the logarithm falls as the square of the score.
        return low + t * (left + t * (right - left) / 2)
    if t > 1:
        return low + rise + (t - 1) * right
    return low + t * (left + t * (3 * rise - 2 * left - right + t * (left + right - 2 * rise)))


@inlined
def _entry(array: FloatArray, draw: int, group: int) -> tuple[int, int]:
    return draw, min(group, array.shape[1] - 1)


@compiled
def _cells_at(pop: Populations, draw: int, group: int, stay: float, size: int, scratch: Scratch) -> None:
    """From the nodes' scores, write their log factors and their motions."""
    scores, factors, rho = scratch.scores, scratch.factors, pop.correlation[_entry(pop.correlation, draw, group)]
    for i, spread in enumerate(pop.spreads[_entry(pop.spreads, draw, group)]):
        shared, scale = rho if i == 1 else 0.0, spread if pop.table[i] < 0 else math.copysign(1.0, spread)
        link = pop.links[_entry(pop.links, draw, group)][i]
        for at in range(0, size, LANES):
            own = link * stay + math.sqrt(1 - link**2) * load(scores[i], at)
            score = shared * load(scores[0], at) + math.sqrt(1 - shared**2) * own
            store(factors[i], at, scale * score)
        if pop.table[i] >= 0:
            knots = pop.knots[_entry(pop.knots, draw, group)][pop.table[i]]
            for node in range(size):
                factors[i, node] = spread * _interpolate(knots, factors[i, node])
    for row, median in enumerate(pop.medians[_entry(pop.medians, draw, group)]):
        scaled = False
        for power in pop.powers[row]:
            scaled = scaled or power != 0
        for at in range(0, size, LANES):
            exponent = repeat(0.0)
            for i in range(len(factors) * scaled):
                exponent += pop.powers[row, i] * load(factors[i], at)
            store(scratch.motions[row], at, at_most(median * exp(exponent), _LARGEST) if scaled else repeat(median))


@compiled
def _filter(track: Track, switches: bool | None, pull_or_axis: bool | None, motions: FloatArray, at: int) -> Any:
    persistence = load(motions[_PERSISTENCE], at)
    store(motions[_PERSISTENCE], at, at_least(at_most(persistence, _LONGEST), 1 / _LONGEST))
    if switches is not None:
        return switching.log_density(track, _load_motion(motions, at))
    if pull_or_axis is not None:
        return kalman.any_log_density(track, _load_motion(motions, at))
    return kalman.log_density(track, _load_motion(motions, at))


@pasted
def _integrand(track: Track, needs: Needs, rule: Rule, gate: FloatArray, scratch: Scratch) -> None:
    """Write the logarithm of weight × likelihood × normal density × gate at each node."""
    for at in range(0, rule.size, LANES):
        value = _filter(track, needs.switching, needs.pull_or_axis, scratch.motions, at) + load(rule.log_weights, at)
        logit = 0 * value + gate[-1]
        for i in range(len(scratch.scores)):
            score = load(scratch.scores[i], at)
            value, logit = value - 0.5 * score * score, logit + gate[i] * score
        store(scratch.logs, at, value - log(1 + exp(0 - logit)) if gate[0] else value)


@compiled
def _turned(nodes: Nodes, cell: int, level: int, scratch: Scratch) -> Rule:
    """The cell's rule. Each turns it its own way, so that errors average out over cells instead of adding up."""
    start, count = nodes.starts[level], len(scratch.scores)
    end = start + nodes.sizes[level]
    for node in range(end - start):
        scratch.log_bell[node] = nodes.log_weights[start + node]
        for i in range(count):
            z = 0.0
            for j in range(count):
                z += nodes.rotations[cell, i, j] * nodes.points[start + node, j]
            scratch.points[i, node] = z
            scratch.log_bell[node] -= z * z / 2
        scratch.points[count, node] = scratch.points[0, node] ** 2
    return Rule(scratch.points, nodes.log_weights[start:end], scratch.log_bell, end - start)


@compiled
def _start(coefficients: FloatArray, features: FloatArray, shift: float, placement: FloatArray) -> None:
    """Write a first placement, moved by `shift` of its widths."""
    for row in range(len(placement)):
        for i in range(placement.shape[1]):
            value = 0.0
            for feature in range(len(features)):
                value += features[feature] * coefficients[row, i, feature]
            placement[row, i] = value
    for i in range(placement.shape[1] * (shift != 0)):
        placement[CENTRE, i] += shift * math.exp(placement[i, i])


@compiled
def _copy(source: FloatArray, target: FloatArray) -> None:
    for row in range(len(source)):
        for i in range(source.shape[1]):
            target[row, i] = source[row, i]


@compiled
def _pick(scratch: Scratch, size: int, offset: float, picks: FloatArray) -> None:
    """Systematic resampling of the nodes."""
    node, reached = 0, scratch.weights[0]
    for n in range(len(picks)):
        while reached < (n + offset) / len(picks) and node < size - 1:
            node += 1
            reached += scratch.weights[node]
        for i in range(picks.shape[1]):
            picks[n, i] = scratch.factors[i, node]


@pasted
def _identical(track: Track, needs: Needs, pop: Populations, group: int, motions: FloatArray, out: FloatArray) -> None:
    """With nothing to integrate over, the lanes take the draws."""
    for head in range(0, len(out), LANES):
        for index in range(LANES):
            for row, value in enumerate(pop.medians[_entry(pop.medians, min(head + index, len(out) - 1), group)]):
                motions[row, index] = value
        values = _filter(track, needs.switching, needs.pull_or_axis, motions, 0)
        for index in range(min(LANES, len(out) - head)):
            out[head + index] = lane(values, index)


@pasted
def _integrate(
    parts: IntArray,
    scratch: Scratch,
    steps: Steps,
    pop: Populations,
    nodes: Nodes,
    least_passes: int,
    luck: FloatArray,
    out: Results,
) -> None:
    """Fill `out` for the given parts. With no passes the nodes stay put. `luck` has two uniforms a draw, for picks."""
    placement, weights = scratch.placement, scratch.weights
    for part in parts:
        cell = nodes.cells[part]
        first, last, group = steps.offsets[cell], steps.offsets[cell + 1], steps.group[cell]
        record = out.states[first * LANES : last * LANES]
        track = Track(steps.durations[first:last], steps.runs[first:last], steps.moves[first:last], steps.dims, record)
        if not len(scratch.scores):
            _identical(track, steps.needs, pop, group, scratch.motions, out.integrals[:, part])
            continue
        stages = 2 if nodes.levels[cell] >= _FINE_LEVEL and least_passes == 1 else 1
        for stage in range(stages):
            fine, placing = stage == 1, stage < stages - 1
            rule = _turned(nodes, cell, _FINE_LEVEL - 1 if placing else nodes.levels[cell], scratch)
            for draw in range(len(pop.medians)):
                if fine:
                    _copy(scratch.settled[draw], placement)
                else:  # A random shift keeps the picks from lying on one grid.
                    shift = luck[draw, 0] - 0.5 if len(luck) else 0.0
                    _start(nodes.coefficients[part], nodes.features[draw], shift, placement)
                integral = 0.0
                for passes in range(1, 1 + (_MOST_FINE_PASSES if fine else _MOST_PASSES)):
                    log_volume = place(placement, rule, scratch.scores)
                    _cells_at(pop, draw, group, steps.stays[cell], rule.size, scratch)
                    _integrand(track, steps.needs, rule, nodes.gates[part], scratch)
                    before, integral = integral, normalise(scratch.logs, rule.size, weights) + log_volume
                    if len(luck):
                        _pick(scratch, rule.size, luck[draw, 1], out.picks[draw, part])
                    far = least_passes > 0 and measure(rule, weights, 0.0, scratch.found, scratch.moments)
                    if far and temper(rule, scratch.logs, weights):
                        measure(rule, weights, _STRETCH, scratch.found, scratch.moments)
                    elif far and least_passes == 1 and passes > 1:
                        far = abs(integral - before) > _AGREEMENT
                    if far or placing or passes < least_passes or len(out.placements):
                        move(placement, scratch.found, min(1.0, _BOLD_PASSES / passes))
                    if not far and passes >= least_passes:
                        break
                out.integrals[draw, part] = integral
                if placing:
                    _copy(placement, scratch.settled[draw])
                if len(out.placements):
                    _copy(placement, out.placements[draw, part])
