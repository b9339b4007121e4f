"""The few warnings that could change the sentences of the first screen. Each says what to do."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from prwv_infer.report import alerts
from prwv_infer.report.direction import STAGE_DRIFT
from prwv_infer.report.saved import Run

MOST_WARNINGS = 3
# Warnings are saved as text, and are known by how they open. These bear only on a fitted model, or on very little.
_LATER = (
    "The cells share a direction",
    "A few steps are over",
    "Successive steps",
    "Many tracks have fewer than",
    "Paired contrasts leave out",
    "Left out of the",
)
# Short forms of those that name conditions.
_UNLIKE = "Cut the movies to the same stretch with --start and --end, and see whether the ratios hold."
_BRIEF = {
    "With one replicate per condition": "With one dish for each condition, the intervals leave out how dishes and days "
    "differ. Repeat the experiment, or label its replicates with a column named replicate.",
    "The typical track is": f"Tracks are much longer in some conditions, which changes the cells that count. {_UNLIKE}",
    "The stretch of time": f"Some conditions were filmed for much longer than others. {_UNLIKE}",
}


def before_fitting(source: Mapping[str, Any], of_tracks: Sequence[str], measurement: Any) -> list[str]:
    """Those on the file, then those on the effects, and then those on the tracks."""
    of_file = list(source.get("warnings", ()))
    texts = [*(measurement["warnings"] if measurement else ()), *(text for text in of_tracks if text not in of_file)]
    unsure = [text for text in (measurement["notes"] if measurement else ()) if "only because it comes first" in text]
    return list(dict.fromkeys([*of_file, *(_brief(text) for text in texts if not text.startswith(_LATER)), *unsure]))


def first_warnings(run: Run) -> list[str]:
    """All of them, the gravest first. The first screen has room for `MOST_WARNINGS`."""
    found = before_fitting(run.data["source"], run.data["warnings"], run.measurement)
    if not run.measurement:  # The sentences then rest on the fits.
        grave = [each for each in alerts.alerts(run) if each.level != alerts.MILD]
        return [f"{each.lead} Read the cautions in the report before you quote it." for each in grave]
    return [*found, *_after_fitting(run)]


def _brief(text: str) -> str:
    """The first sentence without its figures for each condition, and the last, which is the advice."""
    if known := [short for opening, short in _BRIEF.items() if text.startswith(opening)]:
        return known[0]
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", re.sub(r" \([^()]*: .*?\)(?=[,.])", "", text, count=1))
    return " ".join([first, *rest[-1:]])


def _after_fitting(run: Run) -> Iterator[str]:
    if failed := len(run.failures) + sum(not fit["converged"] for fit in run.fits):
        yield (
            f"{failed} fit{'s' * (failed > 1)} failed or did not converge, so what the models say is incomplete. "
            "The measured values stand. See the cautions in the report for the cause, and run it again once that is "
            "mended."
        )
    if any(
        re.search(r"disagree with the measured ones on.* speed in ", t)
        for t in run.measurement.get("second_opinion", ())
    ):
        yield (
            "The fitted ratios of speed, which are free of the error of each position, disagree with the measured "
            "ones. If the conditions were tracked differently, quote the fitted ones."
        )
    if odd := [row["name"] for row in run.movies.to_dict("records") if row["odd"]] if run.cells else []:
        which = (
            f"{len(odd)} movies are unlike the others of their"
            if odd[1:]
            else f"{odd[0]} is unlike the other movies of its"
        )
        them = "them" if odd[1:] else "it"
        yield f"{which} condition. Look in movies.csv, and see whether the answer holds without {them}."
    told = [found for each in run.headings for found in each.get("findings", ()) if found["kind"] == "direction"]
    if told and all(STAGE_DRIFT in found["text"] for found in told):
        yield "A steady drift of the stage would look like directed motion. Compare with a control on the same stage."
