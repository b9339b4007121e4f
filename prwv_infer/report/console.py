"""The results in a few lines for a terminal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from prwv_infer.report import direction, measured
from prwv_infer.report.wording import MOST_IN_FULL, title
from prwv_infer.tracks import Tracks
from prwv_infer.words import number

ADVICE = "Try more --draws, or --sampler nuts, which can take far longer."


def opening(tracks: Tracks, warnings: Sequence[str]) -> list[str]:
    """What was read, for the start of a run."""
    return [f"Read {tracks}", *(f"Note: {note}" for note in tracks.notes), *(f"Warning: {text}" for text in warnings)]


def measured_answer(results: Mapping[str, Any]) -> Iterator[str]:
    """The sentences on what was measured, its table, and the reasons to doubt its ratios."""
    about = results["measurement"]
    yield from (*measured.sentences(results), "")
    if about["reference"] is not None or about["chart"]:
        yield from (*measured_table(results), "", *_said(about), "")


def _said(about: Mapping[str, Any]) -> list[str]:
    return [*about["notes"], *about["remarks"], *about["warnings"]]


def measured_table(results: Mapping[str, Any]) -> Iterator[str]:
    """A row for each condition."""
    rows = []
    for each in results["measurement"]["conditions"]:
        rows.append({"measured": each["condition"] or "", "cells": f"{each['cells']:,}"})
        for name, row in measured.whole(results["measured"], each["condition"]).items():
            text = number(row["value"]) if row["resolved"] else measured.bound(row)
            text += f" ({number(row['low'])} to {_number(row['high'])})" if row["resolved"] and row["low"] else ""
            rows[-1][f"{name} {measured.over(row, results['units']['time'])} [{row['unit']}]"] = text
    return _table(rows)


def directions(results: Mapping[str, Any], verdicts: Sequence[Mapping[str, Any]] = ()) -> list[str]:
    """What was measured of directed motion, and a blank line, unless there is none or a design has told of it."""
    lead = direction.lead(verdicts or results["measurement"]["conditions"], results["directed_contrasts"])
    return [lead, ""] if lead and not results["measurement"]["design"] else []


def summary(results: Mapping[str, Any]) -> Iterator[str]:
    """Paragraphs, table rows (which are indented) and blank lines. A screen gets one row per condition."""
    verdicts, contrast = results["verdicts"], results["contrast"]
    fits = {(fit["condition"], fit["model"]): fit for fit in results["fits"]}
    corrected = [each["allowed_for"] for each in verdicts[:1] if each["condition"] is not None]
    if recipe := [*results["recipe"]["sentences"], *filter(None, corrected)]:
        yield from (*recipe, "")
    if len(verdicts) > 1:
        yield from directions(results, verdicts)
    if len(verdicts) > MOST_IN_FULL:
        yield from _table([_row(verdict, fits, contrast) for verdict in verdicts])
        yield ""
    else:
        for verdict in verdicts:
            if verdict["condition"] is not None:
                yield f"== {verdict['condition']} =="
            yield from (text for text in verdict["warnings"] if text in verdict["text"])
            yield from verdict["sentences"]
            yield ""
            if not verdict["still"]:
                yield from (*_estimates(fits[verdict["condition"], verdict["model"]]), "")
    if contrast:
        yield f"== Fitted contrasts with {contrast['reference']} =="
        told = _said(results["measurement"])
        yield from results["measurement"].get("second_opinion", ())
        yield from (text for text in contrast["warnings"] if text not in told)
        findings = tuple(f"{name} against " for name in contrast["changes"]) if verdicts[MOST_IN_FULL:] else ()
        yield from (text for text in contrast["sentences"] if not text.startswith(findings) and text not in told)
        yield ""


def flags(results: Mapping[str, Any]) -> list[str]:
    """The warnings that the verdicts' texts leave out. For a screen they are too many, and stay in the report."""
    verdicts = results["verdicts"]
    return [
        ": ".join(filter(None, (verdict["condition"], text)))
        for verdict in (verdicts if len(verdicts) <= MOST_IN_FULL else ())
        for text in verdict["warnings"]
        if text not in verdict["text"]
    ]


def troubles(results: Mapping[str, Any]) -> list[str]:
    """The failures and the fits that did not converge. If there are any, the exit status is 3."""
    lines = [
        f"The {each['stage']} failed for {title(each) or 'the data'}. {each['error']}" for each in results["failures"]
    ]
    lines += [
        f"The fit of {title(fit)} did NOT converge: {'; '.join(fit['problems'])}. {ADVICE}"
        for fit in results["fits"]
        if not fit["converged"]
    ]
    replicates = (row for row in results["replicates"] if row["replicate"] is not None and not row["converged"])
    return lines + [
        f"The fit of the replicate {name} did NOT converge." for name in dict.fromkeys(map(title, replicates))
    ]


def printable(line: str) -> str:
    """Names come from the files, and must not steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in line)


def _number(value: float | None) -> str:
    return "infinity" if value is None else number(value)


def _estimates(fit: Mapping[str, Any]) -> Iterator[str]:
    heading = fit["model"] + ("" if fit["converged"] else " (NOT converged)")
    rows = [
        {
            heading: name,
            "median": _number(row["median"]),
            "95% interval": "fixed"
            if row["low"] is not None and row["low"] == row["high"]
            else f"{_number(row['low'])} to {_number(row['high'])}",
            "unit": row["unit"],
        }
        for name, row in fit["parameters"].items()
    ]
    return _table(rows)


def _row(verdict: Mapping[str, Any], fits: Mapping[Any, Any], contrast: Mapping[str, Any] | None) -> dict[str, str]:
    fit = fits[verdict["condition"], verdict["model"]]
    row = {"fitted": verdict["condition"]}
    for name in ("mean_speed", "median_persistence"):
        row[f"{name} [{fit['parameters'][name]['unit']}]"] = _number(fit["parameters"][name]["median"])
    if contrast:
        row["change"] = contrast["changes"].get(verdict["condition"], "-")
    cautions = {"NOT converged": fit["converged"], "misfit": verdict["reproduces"], "unresolved": verdict["resolved"]}
    cautions = {"cells do not move": False} if verdict["still"] else cautions
    return row | {"caution": ", ".join(word for word, fine in cautions.items() if fine is False)}


def _table(rows: list[dict[str, str]]) -> Iterator[str]:
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
