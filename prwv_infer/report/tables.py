"""The results as tables for a spreadsheet."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from prwv_infer.assessment import direction
from prwv_infer.assessment.conditions import effects
from prwv_infer.assessment.conditions.ratios import COLUMNS
from prwv_infer.files import write_csv
from prwv_infer.io.workbook_writer import write_workbook
from prwv_infer.report import measured, movies
from prwv_infer.report.effects import dose_table
from prwv_infer.report.saved import headline
from prwv_infer.statistics import cell_measures, cell_msd
from prwv_infer.tracks import GROUPS, Tracks

_LABELS = ("track", *GROUPS)


def write_tables(
    results: Mapping[str, Any],
    folder: Path,
    data: Tracks | pd.DataFrame,
    estimates: Sequence[pd.DataFrame | None],
    cells: Sequence[pd.DataFrame | None],
) -> None:
    """Write every table and the workbook, given each verdict's `estimates` and `cells`.

    A table that does not apply to the run has only its header.
    """
    fits = {(fit["condition"], fit["model"]): fit for fit in results["fits"]}
    quoted = [fits[verdict["condition"], verdict["model"]] for verdict in results["verdicts"]]
    parameters = [
        {name: fit[name] for name in ("condition", "model")} | {"parameter": name, **row, "converged": fit["converged"]}
        for fit in results["fits"]
        for name, row in fit["parameters"].items()
    ]
    comparison = [
        {"condition": verdict["condition"], **row, "best": row["model"] == verdict["best"]}
        for verdict in results["verdicts"]
        for row in verdict["comparison"]["table"]
    ]
    lags = [row | {"lags": " to ".join(dict.fromkeys(f"{x:g}" for x in row["lags"]))} for row in results["measured"]]
    directions = results["measurement"]["conditions"] if results["measurement"] else []
    tables = {
        "measured": _table(lags, measured.COLUMNS),
        "effects": _table(results["effects"], effects.COLUMNS),
        "headline": headline_table(results["verdicts"], quoted),
        "parameters": _table(parameters, ("condition", "model", "parameter", "median", "low", "high", "unit")),
        **_of_tracks(data, quoted, estimates, cells),
        "comparison": _table(comparison, ("condition", "model", "elpd")),
        "contrasts": _table(results["contrasts"], COLUMNS),
        "replicates": _table(
            results["replicates"], ("condition", "replicate", "parameter", "median", "low", "high", "unit")
        ),
        "direction": _table(_direction(directions), ("condition", "measure", "value", "low", "high", "unit")),
        "directed_contrasts": _table(results["directed_contrasts"], direction.COLUMNS),
        "dose_response": dose_table(results["dose_response"]),
    }
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    write_workbook(tables | {"cell_msd": _across(tables["cell_msd"])}, folder / "tables.xlsx")


def headline_table(verdicts: list[dict[str, Any]], fits: list[dict[str, Any]]) -> pd.DataFrame:
    """The estimates to quote, and whether they can be, given each condition's verdict and its headline fit's entry."""
    rows = [
        {"condition": verdict["condition"], "parameter": name, **row, "model": fit["model"]}
        | {"converged": fit["converged"], "adequate": verdict["adequate"], "resolved": verdict["resolved"]}
        | {"reproduces": verdict.get("reproduces")}
        for verdict, fit in zip(verdicts, fits, strict=True)
        if not verdict.get("still")
        for name, row in headline(verdict, fit).items()
    ]
    return _table(rows, ("condition", "parameter", "median", "low", "high", "unit"))


def _direction(verdicts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    rows = []
    for verdict in (each for each in verdicts if each["directed"]):
        found, named = verdict["directed"], {"condition": verdict["condition"]}
        for axis, row in zip(found["axes"], found["velocity"], strict=True):
            rest = {key: row[key] for key in ("low", "high", "unit")}
            rows.append(named | {"measure": f"velocity_{axis}", "value": row["median"]} | rest)
        rows += [named | row for row in found["measures"]]
    return rows


def _table(rows: list[dict[str, Any]], header: tuple[str, ...]) -> pd.DataFrame:
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=header)


def _of_tracks(
    data: Tracks | pd.DataFrame,
    fits: list[dict[str, Any]],
    by_fit: Sequence[pd.DataFrame | None],
    by_condition: Sequence[pd.DataFrame | None],
) -> dict[str, pd.DataFrame]:
    """Every track's measured values, with its estimates under the headline model if it has any."""
    if not isinstance(data, Tracks):
        headers = {"cells": ("track", "model"), "cell_msd": ("track", "lag", "msd"), "movies": ("name", "cells")}
        return {name: _table([], header) for name, header in headers.items()}
    estimates, own = [], cell_measures(data)
    for entry, table in zip(fits, by_fit, strict=True):
        if table is not None:
            estimates.append(movies.headed(table))
            estimates[-1].insert(len(data.labels.columns), "model", entry["model"])
            estimates[-1].insert(len(data.labels.columns) + 1, "converged", entry["converged"])
    by_movie = [each for each in by_condition if each is not None]
    if not by_movie:
        by_movie = [part for _, part in own.groupby("condition", sort=False)] if "condition" in own else [own]
    values, labels = movies.headed(own), list(data.labels)
    fitted = pd.concat(estimates) if estimates else data.labels.assign(model=None, converged=None)
    # Scripts may count on the estimates coming before the measured values.
    order = list(dict.fromkeys([*fitted, *values]))
    cells = values.merge(fitted.drop(columns="points", errors="ignore"), "left", labels)[order]
    msd = movies.headed(cell_msd(data))
    return {"cells": cells, "cell_msd": msd[msd["pairs"] > 0], "movies": movies.headed(movies.table(by_movie))}


def _across(msd: pd.DataFrame) -> pd.DataFrame:
    """The MSDs with a row for each track and a column for each lag, as a spreadsheet plots them."""
    if msd.empty:
        return msd
    lag, value = msd.columns[-3:-1]
    wide = msd.pivot(index=[name for name in _LABELS if name in msd], columns=lag, values=value)
    return wide.rename(columns=lambda at: f"{value} at {at:.6g} {lag.removeprefix('lag [')[:-1]}").reset_index()
