"""Two hidden states, fast and slow, between which every cell switches in continuous time.

While sampling, the slow state is the one that gets less far in the long run, which tells the two apart whether they
differ in speed or in persistence. If that state proves to be the faster one, a fit reports them under exchanged names.
A cell's `v0` stays its rms speed over time, and its persistence the integral of its normalised
velocity autocorrelation, so the laws between cells and all that is derived from them keep their meaning.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from prwv_infer.model.families import Prior
from prwv_infer.model.motion import Motion
from prwv_infer.model.parameter import Parameter, Quantity
from prwv_infer.model.term import Term, Values

_CLEARLY_SLOWER = 0.25


def per_state(motion: Motion, sqrt: Callable[[Any], Any] = np.sqrt) -> tuple[Any, Any, Any, Any]:
    """The speeds of the fast and the slow state, as shares of v0, and then their persistence times.

    With shares π, speeds a, rates r and switching K, the integral of the autocorrelation is

        (π₀a₀² r₁ + π₁a₁² r₀ + K (π₀a₀ + π₁a₁)²) / (r₀r₁ + K (π₀r₀ + π₁r₁))

    which is a quadratic equation for r₀. The filter compiles this function, with its own `sqrt`.
    """
    fast_share, slow_share, quicker = 1 - motion.slow_share, motion.slow_share, 1 / motion.slow_persistence
    fast = 1 / sqrt(fast_share + slow_share * motion.slow_speed * motion.slow_speed)
    slow = fast * motion.slow_speed
    mean, switches = fast_share * fast + slow_share * slow, motion.switching * motion.persistence
    linear = (
        switches * (fast_share + slow_share * quicker) - fast_share * fast * fast * quicker - slow_share * slow * slow
    )
    constant = switches * mean * mean
    persistence = 2 * quicker * motion.persistence / (sqrt(linear * linear + 4 * quicker * constant) - linear + 1e-30)
    return fast, slow, persistence, persistence * motion.slow_persistence


def velocity_modes(motion: Motion) -> tuple[Any, Any]:
    """The rates and weights of the exponentials in the normalised velocity autocorrelation, on a last axis."""
    if not np.any(motion.switching):
        return 1 / motion.persistence[..., None], np.ones(1)
    fast, slow, *times = per_state(motion)
    shares = np.array([1 - motion.slow_share, motion.slow_share])
    roots = np.sqrt(shares)  # Scaling by these makes the generator symmetric.
    decay = np.eye(2) / np.stack(times, axis=-1)[..., None] + motion.switching * (np.eye(2) - np.outer(roots, roots))
    rates, modes = np.linalg.eigh(decay)
    return np.maximum(rates, 1 / np.maximum(*times)[..., None]), ((roots * [fast, slow]) @ modes) ** 2


def _switching(motion: Motion, cell: Values) -> Motion:
    return motion._replace(
        switching=1 / cell["switch_time"],
        slow_share=cell["slow_share"],
        slow_speed=cell["slow_reach"] / np.sqrt(cell["slow_memory"]),
        slow_persistence=cell["slow_memory"],
        slow_error=cell["slow_noise"] ** 2,
    )


def _derive(median: Motion, found: Values) -> dict[str, Any]:
    fast, slow, fast_persistence, slow_persistence = per_state(median)
    return {
        "mean_speed": found["mean_speed"] * ((1 - median.slow_share) * fast + median.slow_share * slow),
        "fast_v0": np.sqrt(median.power) * fast,
        "slow_v0": np.sqrt(median.power) * slow,
        "fast_persistence": fast_persistence,
        "slow_persistence": slow_persistence,
        "fast_stay": 1 / (median.switching * median.slow_share),
        "slow_stay": 1 / (median.switching * (1 - median.slow_share)),
    }


def exchanged(values: Values) -> dict[str, Any]:
    """The values that change when the states take each other's names. They describe the same motion."""
    ratio = values["slow_noise"]
    powers = {"noise": 1, "noise_z": 1, "jitter": 2}
    errors = {name: values[name] * ratio**power for name, power in powers.items() if name in values}
    inverses = {name: 1 / values[name] for name in ("slow_reach", "slow_memory", "slow_noise")}
    return errors | inverses | {"slow_share": 1 - values["slow_share"]}


def slow_is_faster(draws: Values) -> bool:
    """Whether the state that gets less far is clearly the faster, as brief jerks are beside a slow, steady crawl."""
    return bool(np.quantile(draws["slow_v0"] / draws["fast_v0"], 0.025) > 1)


def _relabelled(values: Values) -> dict[str, Any] | None:
    """The states under each other's names. Unless one clearly gets less far, that can fit as well or better."""
    if np.all(values["slow_reach"] < _CLEARLY_SLOWER):
        return None
    return exchanged(values) | {"slow_reach": np.full_like(values["slow_reach"], 0.7)}


STATES = Term(
    name="states",
    words="switching between a fast and a slow state",
    parameters={
        "slow_share": Parameter(
            "Share of the time that a cell spends in the slow state",
            prior=lambda scales: Prior("Uniform", lower=0, upper=1),
            support=(0.0, 1.0),
            starts=(0.5, 0.5, 0.7, 0.4, 0.8),
        ),
        "switch_time": Parameter(
            "Time over which a cell forgets its state: 1 / (1/fast_stay + 1/slow_stay)",
            time=1,
            # The filter lets the state change once in a frame, so it cannot follow anything quicker.
            prior=lambda scales: Prior("InverseGamma", alpha=2, beta=10 * scales.interval, lower=scales.interval),
            starts=(6.0,),
        ),
        "slow_reach": Parameter(
            "How far the slow state gets in the long run, as a share of how far the fast one does",
            prior=lambda scales: Prior("Uniform", lower=0, upper=1),
            vanishing=1,
            starts=(0.2, 0.4, 0.3, 0.3, 0.4),
        ),
        "slow_memory": Parameter(
            "Persistence in the slow state over that in the fast",
            prior=lambda scales: Prior("LogNormal", mu=0, sigma=1.5),
            starts=(1.0, 0.2, 1.0, 3.0),
        ),
        "slow_noise": Parameter(
            "Noise in the slow state over that in the fast",
            prior=lambda scales: Prior("LogNormal", mu=0, sigma=0.7),
            starts=(0.8, 1.0, 0.4),
        ),
    },
    motion=_switching,
    derived={
        "fast_v0": Quantity("Rms speed along one axis of the median cell in the fast state", 1, -1),
        "slow_v0": Quantity("The same in the slow state", 1, -1),
        "fast_persistence": Quantity("Time for which the median cell would keep its direction in the fast state", 0, 1),
        "slow_persistence": Quantity("The same in the slow state", 0, 1),
        "fast_stay": Quantity("Mean length of a stay in the fast state", 0, 1),
        "slow_stay": Quantity("Mean length of a stay in the slow state", 0, 1),
    },
    derive=_derive,
    other_reading=_relabelled,
    gaussian=False,
    costly=True,
    corrects="change",
    hint="The term states describes that.",
)
