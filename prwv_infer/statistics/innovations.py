"""The compiled sums behind `stage.py`.

An innovation is what a cell's last few steps did not predict of its next, over its own scale. So it is a weighted sum
of a step and those before it. The `weights` have a row for each step and a column for each lag, and are zero beyond the
step's history.
"""

import numpy as np
from numba import njit

from prwv_infer.arrays import FloatArray, IntArray

MEMORY = 3  # Earlier steps that predict the next.
_WIDTH = MEMORY + 2  # Diagonals of the stage's system, from the main one on.
_FINEST_SEARCH = 0.002  # As a share of where the search for the stage's sizes starts.


@njit(cache=True)
def moments(steps: FloatArray, kind: IntArray, history: IntArray) -> tuple[FloatArray, FloatArray]:
    """By kind of cell and length of history: the summed products of a step and those before it, and their number."""
    sums = np.zeros((kind.max() + 1, MEMORY + 1, MEMORY + 1, MEMORY + 1))
    counts = np.zeros((kind.max() + 1, MEMORY + 1))
    for row in range(len(steps)):
        counts[kind[row], history[row]] += 1
        for first in range(history[row] + 1):
            for second in range(history[row] + 1):
                sums[kind[row], history[row], first, second] += steps[row - first] * steps[row - second]
    return sums, counts


@njit(cache=True)
def whitened(weights: FloatArray, steps: FloatArray) -> FloatArray:
    """The innovations of some steps."""
    found = np.zeros(len(steps))
    for row in range(len(steps)):
        for lag in range(min(row, MEMORY) + 1):
            found[row] += weights[row, lag] * steps[row - lag]
    return found


@njit(cache=True, fastmath=True)
def flipped_power(innovations: FloatArray, frame: IntArray, cell: IntArray, signs: FloatArray) -> FloatArray:
    """For each column of the cells' `signs`, the sum over the frames of their summed innovations, squared."""
    sums = np.zeros((frame.max() + 1, signs.shape[1]))
    for row in range(len(innovations)):
        own, total, innovation = signs[cell[row]], sums[frame[row]], innovations[row]
        for flip in range(len(own)):
            total[flip] += innovation * own[flip]
    return (sums * sums).sum(axis=0)


@njit(cache=True)
def normal_equations(
    weights: FloatArray, frame: IntArray, innovations: FloatArray, frames: int
) -> tuple[FloatArray, FloatArray]:
    """The information on the stage's steps, with that of frames i and i - k at [i, k], and the score."""
    information, score = np.zeros((frames, _WIDTH + 1)), np.zeros(frames)
    for row in range(len(frame)):
        reach = min(frame[row], MEMORY) + 1
        for lag in range(reach):
            score[frame[row] - lag] += weights[row, lag] * innovations[row]
            for further in range(lag, reach):
                information[frame[row] - lag, further - lag] += weights[row, lag] * weights[row, further]
    return information, score


@njit(cache=True)
def posterior(information: FloatArray, score: FloatArray, shake: float, wander: float) -> tuple[FloatArray, float]:
    """The mean of the stage's steps, and the log evidence up to a constant.

    Their prior covariance is L Lᵀ with L bidiagonal, so I + Lᵀ information L is banded and is factorised as it grows.
    """
    frames = len(score)
    main, below = np.zeros(frames), np.zeros(frames)
    for i in range(frames):
        main[i] = np.sqrt(2 * shake**2 + wander**2 - below[i - 1] ** 2 + 1e-300)
        below[i] = -(shake**2) / main[i] if i < frames - 1 else 0.0
    factor, solved, evidence = np.zeros((frames, _WIDTH)), np.zeros(frames), 0.0
    for i in range(frames):
        after = min(i + 1, frames - 1)
        solved[i] = main[i] * score[i] + below[i] * score[after]
        for k in range(min(i, _WIDTH - 1), -1, -1):
            j = i - k
            entry = main[i] * (main[j] * information[i, k] + below[j] * information[i if k else after, abs(k - 1)])
            entry += below[i] * (main[j] * information[after, k + 1] + below[j] * information[after, k])
            for m in range(k + 1, min(i + 1, _WIDTH)):
                entry -= factor[i, m] * factor[j, m - k]
            if k:
                factor[i, k] = entry / factor[j, 0]
                solved[i] -= factor[i, k] * solved[j]
            else:
                factor[i, 0] = np.sqrt(max(1 + entry, 1.0))
        solved[i] /= factor[i, 0]
        evidence += solved[i] ** 2 / 2 - np.log(factor[i, 0])
    for i in range(frames - 1, -1, -1):
        for k in range(1, min(frames - i, _WIDTH)):
            solved[i] -= factor[i + k, k] * solved[i + k]
        solved[i] /= factor[i, 0]
    mean = main * solved
    for i in range(1, frames):
        mean[i] += below[i - 1] * solved[i - 1]
    return mean, evidence


@njit(cache=True)
def best_sizes(information: FloatArray, score: FloatArray, shake: float, wander: float) -> tuple[float, float]:
    """The shake and the wander with the most evidence, by a compass search from the given ones."""
    unit = np.hypot(shake, wander) + information[:, 0].mean() ** -0.5
    stride, best = unit / 4, posterior(information, score, shake, wander)[1]
    while stride > _FINEST_SEARCH * unit:
        for along, across in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            new_shake, new_wander = abs(shake + along * stride), abs(wander + across * stride)
            evidence = posterior(information, score, new_shake, new_wander)[1]
            if evidence > best:
                shake, wander, best = new_shake, new_wander, evidence
                break
        else:
            stride /= 2
    return shake, wander
