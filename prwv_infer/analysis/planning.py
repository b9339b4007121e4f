"""`plan`: the cells, frames and frame interval that an experiment needs."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.errors import InputError, require_count, require_positive
from prwv_infer.findings import Finding
from prwv_infer.inference.result import Fit, load
from prwv_infer.likelihoods.marginal import SMALLEST_B
from prwv_infer.machine import available_cores
from prwv_infer.model import PARAMETERS, population
from prwv_infer.report.plans import Plan
from prwv_infer.report.sentences.wording import say
from prwv_infer.simulation import simulate
from prwv_infer.studies.forecast import MOST_CELLS, Forecast, fewest
from prwv_infer.studies.information import Information, by_median, by_scale, information, typical_values
from prwv_infer.tracks import MIN_POINTS, Units

_ALIASES = {"persistence": "median_persistence", "speed": "v0"}
_MOST_FRAMES = 10_000


class _Cells(NamedTuple):
    """The population to plan for, and the pilot's own design where there is one."""

    values: dict[str, float]
    free: list[str]
    units: Units = Units()
    dims: int = 2
    dt: float | None = None
    frames: int = 100


def plan(
    pilot: Fit | str | os.PathLike[str] | None = None,
    *,
    quantity: str = "persistence",
    precision: float | None = None,
    change: float | None = None,
    power: float | None = None,
    cells: int | None = None,
    frames: int | Sequence[int] | None = None,
    dt: float | Sequence[float] | None = None,
    replicates: int = 1,
    replicate_spread: float | None = None,
    dims: int | None = None,
    missing: float = 0.0,
    seed: int = 0,
    **parameters: Any,
) -> Plan:
    """Find how many cells each design needs, from the Fisher information of the exact likelihood.

    Args:
        pilot: A fit, or the path of a saved one. Its posterior medians are taken as the truth.
        quantity: `"persistence"` (the median), `"speed"` (v0), `"b"`, or the spread or time that a term brings.
        precision: The reach of the 95% interval: 0.1, the default, is a factor of 1.1 either side of the estimate.
        change: Instead, a ratio between two conditions to detect: 0.5 is a halving.
        power: The chance of detecting it; 0.8 by default.
        cells: Instead of finding the cells for a goal, find what this many per replicate achieve.
        frames: Track lengths to consider; by default half, once and twice the pilot's, or 50, 100 and 200.
        dt: Frame intervals to consider; by default half, once and twice the pilot's, or about a quarter of the
            persistence time.
        replicates: Dishes or days per condition.
        replicate_spread: How much the quantity varies between them, as the sd of its logarithm: 0.15 is about 15%.
        dims: Number of axes; by default the pilot's, or 2.
        missing: Chance that a cell is missed in a frame.
        seed: Seed of the simulated cells over which the information is averaged.
        **parameters: Guesses in µm and min, as for `simulate`. With a pilot, they replace its values, in its units.
    """
    pilot = load(pilot) if isinstance(pilot, str | os.PathLike) else pilot
    known = _population(pilot, {name: value for name, value in parameters.items() if value is not None})
    quantity = _checked_quantity(quantity, known)
    goal = _checked_goal(precision, change, power, cells)
    if (require_count("replicates", replicates) > 1) != (replicate_spread is not None):
        raise InputError("replicates and replicate_spread go together. Give 2 or more, and their spread, such as 0.15.")
    spread = require_positive("replicate_spread", replicate_spread or 0.0, or_zero=True)
    conditions = [known.values]
    if change is not None:
        conditions.append(known.values | {quantity: known.values[quantity] * change})
    for values in conditions:
        _refuse_impossible(values)
    usual = known.dt or float(f"{known.values['median_persistence'] / 4:.1g}")
    intervals = _choices("dt", dt, [usual / 2, usual, 2 * usual], require_positive)
    lengths = _choices("frames", frames, [max(known.frames // 2, MIN_POINTS), known.frames, 2 * known.frames], _length)
    settings = {"dims": known.dims if dims is None else dims, "missing": missing, "seed": seed}

    def suffices(forecast: Forecast, count: int) -> bool:
        assert goal is not None
        return forecast.precision(count) <= goal if change is None else forecast.power(count, change) >= goal

    def outcome(forecast: Forecast, count: int) -> dict[str, float]:
        found = {"cells": count, "precision": forecast.precision(count)}
        return found if change is None else found | {"power": forecast.power(count, change)}

    rows, forecasts, marked = [], {}, set[str]()
    times = [values["median_persistence"] for values in conditions]
    for interval, length in product(intervals, lengths):
        each = tuple(_information(values, known.free, interval, length, settings) for values in conditions)
        forecast = forecasts[interval, length] = Forecast(quantity, each, replicates, spread)
        count = cells or fewest(lambda count, forecast=forecast: suffices(forecast, count))  # type: ignore[misc]
        row = {"dt": interval, "frames": length, "duration": interval * (length - 1)}
        row |= outcome(forecast, count) if count else dict.fromkeys(outcome(forecast, MOST_CELLS), np.nan)
        marked.update(cautions := list(forecast.cautions(times, interval, length, count)) if count else [])
        rows.append(row | {"caution": ", ".join(cautions)})
    table = pd.DataFrame(rows).astype({"cells": "Int64"})
    needed = table["cells"].dropna().tolist() or [20, 300]
    counts = np.unique(np.geomspace(max(min(needed) / 5, 2), max(3 * max(needed), 30), 50).round().astype(int))
    curves = pd.DataFrame(
        {"dt": interval, "frames": length} | outcome(forecast, count)
        for (interval, length), forecast in forecasts.items()
        for count in counts
    )
    asked: dict[str, Any] = {"quantity": quantity, "value": known.values[quantity], "change": change, "goal": goal}
    found = [Finding("question", replicates=replicates, spread=spread, units=known.units, **asked)]
    found += [] if goal is None else [_advice(table, known.units)]
    if table["cells"].isna().all() and spread:
        some = next(iter(forecasts.values()))
        if enough := fewest(lambda count: suffices(replace(some, replicates=count), MOST_CELLS), 10**4):
            found.append(Finding("advice", "replicates", count=enough))
    doubts = [*_doubts(pilot, quantity, known, replicates), *(Finding("roughness", word) for word in sorted(marked))]
    return Plan(table, curves, quantity, goal, known.units, say(found), say(doubts))


def _population(pilot: Fit | None, guesses: dict[str, Any]) -> _Cells:
    if "drift" in guesses:
        raise InputError("Drift hardly affects how well the other parameters are measured. Leave it out.")
    if pilot is None:
        if not {"v0", "tau_p"} <= set(guesses):
            raise InputError("There is nothing to plan from. Give a pilot fit (.nc), or guess at least v0 and tau_p.")
        values = by_median(population.checked(guesses)[1])
        return _Cells(values, list(values))
    if not isinstance(pilot, Fit):
        raise InputError("The pilot must be a fit, or the path of a saved one. Fit the tracks first.")
    if not pilot.converged:
        raise InputError(f"The pilot did not converge ({pilot.problems[0]}). Fit it again, or guess the parameters.")
    values = {name: value for name, value in typical_values(pilot).items() if name != "drift"}
    replaced = by_median(population.checked(values | guesses)[1])
    if "tau_p" not in guesses:  # tau_p is only a scale, so a new b must not move the median.
        replaced["median_persistence"] = by_median(values)["median_persistence"]
    fixed = set(pilot.priors) - set(pilot.priors.free)
    fixed |= {"median_persistence"} if "tau_p" in fixed else set()
    known = _Cells(replaced, [name for name in replaced if name not in fixed], pilot.units, pilot.run["dims"])
    if pilot.tracks is None:
        return known
    frames = round(np.median(pilot.tracks.durations) / pilot.tracks.interval) + 1
    return known._replace(dt=pilot.tracks.interval, frames=int(np.clip(frames, MIN_POINTS, _MOST_FRAMES // 2)))


def _checked_quantity(quantity: str, known: _Cells) -> str:
    name = _ALIASES.get(quantity, quantity)
    words = {name: word for word, name in _ALIASES.items()}
    plannable = ["median_persistence", *(each for each, about in PARAMETERS.items() if about.plannable)]
    possible = [each for each in plannable if each in known.free and known.values[each] > 0]
    if name not in possible:
        choices = ", ".join(words.get(each, each) for each in possible)
        remedy = f", or give a value of {name} above 0" if name in plannable and not known.values.get(name) else ""
        raise InputError(f'"{quantity}" is not a quantity that this model estimates. Choose from {choices}{remedy}.')
    return name


def _checked_goal(
    precision: float | None, change: float | None, power: float | None, cells: int | None
) -> float | None:
    if precision is not None and change is not None:
        raise InputError("precision and change are two different goals. Give only one.")
    if power is not None and change is None:
        raise InputError("power is the chance of detecting a change. Give the change as well, such as 0.5.")
    if change is not None and require_positive("change", change) == 1:
        raise InputError("change is 1, which is no change. Give a ratio, such as 0.5 for a halving.")
    if cells is not None:
        require_count("cells", cells, 2)
        if precision is not None or power is not None:
            raise InputError("With cells given, the precision and the power are the answer. Leave them or cells out.")
        return None
    name, goal, default = ("precision", precision, 0.1) if change is None else ("power", power, 0.8)
    if goal is not None and require_positive(name, goal) >= 1:
        raise InputError(f"{name} is {goal!r}. Give a fraction below 1, such as {default} for {default:.0%}.")
    return goal or default


def _refuse_impossible(values: dict[str, float]) -> None:
    if values.get("b", 1) < 2 * SMALLEST_B:
        raise InputError(f"b would be {values['b']:g}. Give a value of at least {2 * SMALLEST_B}.")
    for name in values.keys() & PARAMETERS.keys():
        if PARAMETERS[name].outlasts_persistence and values[name] <= values["median_persistence"]:
            raise InputError(f"Fits take {name} to be longer than the median persistence. Give values in that order.")


def _length(name: str, frames: object) -> int:
    if (count := require_count(name, frames, MIN_POINTS)) > _MOST_FRAMES:
        raise InputError(f"{name} is {count}. Give at most {_MOST_FRAMES}.")
    return count


def _choices(name: str, given: Any, defaults: list[Any], check: Callable[[str, Any], Any]) -> list[Any]:
    listed = defaults if given is None else list(given) if np.ndim(given) else [given]
    if not listed:
        raise InputError(f"{name} is empty. Give at least one value, or leave it out.")
    return sorted({check(name, value) for value in listed})


def _information(
    values: dict[str, float], free: list[str], dt: float, frames: int, rest: dict[str, Any]
) -> Information:
    # Enough cells for the precision to err by about 2%.
    cells = int(np.clip(400_000 // frames, 2000, 8000))
    tracks = simulate(cells=cells, frames=frames, dt=dt, **rest, **by_scale(values))  # type: ignore[arg-type]
    return information(tracks, values, free, available_cores())


def _advice(table: pd.DataFrame, units: Units) -> Finding:
    """The design with the least tracking, from among those without a caution if there are any."""
    possible = table.dropna(subset="cells")
    if possible.empty:
        return Finding("advice", "none")
    sound = possible[possible["caution"] == ""]
    choice = possible if sound.empty else sound
    row = choice.loc[(choice["cells"] * choice["frames"]).idxmin()]
    outcome = "only" if len(table) == 1 else "least" if len(choice) == len(possible) else "sound"
    return Finding("advice", outcome, units=units, **row[["cells", "frames", "dt"]])


def _doubts(pilot: Fit | None, quantity: str, known: _Cells, replicates: int) -> Iterator[Finding]:
    for name in dict.fromkeys(("median_persistence", quantity, "b")):
        if pilot and name in ("median_persistence", *pilot.model.parameters):
            low, high = np.quantile(pilot.draws(name), [0.025, 0.975])
            if high > 3 * low:
                yield Finding("roughness", "pilot", name=name, low=low, high=high)
    if known.values["noise"] == 0:
        yield Finding("roughness", "no noise")
    if replicates == 1:
        yield Finding("roughness", "one dish")
