"""The warnings of a run: one for each cause, whatever the number of conditions, and the gravest first."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from prwv_infer.assessment.checking.misses import MSD_FACTOR
from prwv_infer.report import measured
from prwv_infer.report.console import ADVICE
from prwv_infer.report.saved import HEADLINE, Condition, Run
from prwv_infer.report.wording import first_few, listed, title
from prwv_infer.words import number

# Some numbers must not be used; the headline may be off; the headline stands.
STOP, RISK, MILD = LEVELS = ("stop", "risk", "mild")
# The line for a verdict's other warnings, by words that they hold.
_DOUBTS = {
    "tracking by hand": "Tracking by hand puts the fitted speed and persistence at risk{}.",
    "": "There are doubts about the fit{}.",
}
# Warnings about the data and the contrasts come as text. Any that is not named here counts as a risk.
_MILD = (
    "Successive steps tend to reverse",
    "Many tracks have fewer than",
    "Paired contrasts leave out",
    "Left out of the effects",
)
_MOST_DETAILS = 12


class Alert(NamedTuple):
    """A warning: one of `LEVELS`, a line that is always in view, and the sentences behind it."""

    level: str
    lead: str
    details: tuple[str, ...]

    @property
    def text(self) -> str:
        """All of it, without a lead that the details open with anyway."""
        repeated = self.details and self.details[0].startswith(self.lead[:-1])
        return " ".join(self.details if repeated else (self.lead, *self.details))


def misfit(condition: Condition) -> str:
    """What is wrong with the headline model in a few words; empty if nothing that bears on its estimates is."""
    if (checks := condition.headline_checks) is None:
        return ""
    msd = f"MSD off by ×{number(checks.msd_miss, 2)}" if checks.msd_miss > MSD_FACTOR else ""
    return "; ".join(filter(None, (checks._outcome() * _fails(condition), msd)))


def _fails(condition: Condition) -> bool:
    checks = condition.headline_checks
    return checks is not None and not checks._bearing["passed"].all()


def alerts(run: Run) -> list[Alert]:
    """All the warnings, ranked by their effect on the answer."""
    # A wrong unit or interval would spoil every number, so doubts about the file lead their level.
    of_file = run.data["source"].get("warnings", ())
    found = [*(_worded(text, r"\. ") for text in of_file), *_failures(run), *_of_conditions(run), *_of_movies(run)]
    found += _of_tracks([text for text in run.data["warnings"] if text not in of_file], "fit" if run.fits else "answer")
    of_ratios = [
        *(run.measurement["warnings"] if run.measurement else ()),
        *(run.contrast.warnings if run.contrast else ()),
    ]
    found += [_worded(text, r"\. |: dishes|, so take|, since a") for text in dict.fromkeys(of_ratios)]
    return sorted(found, key=lambda alert: LEVELS.index(alert.level))


def reassurance(run: Run) -> str:
    """What can be said for the fits if there is no grave warning."""
    moving = [each for each in run.conditions if not each.still]
    if not moving:
        return ""
    if not run.measurement:
        return "Every fit converged, and no check that bears on the estimates failed."
    if all(each.verdict["reproduces"] for each in moving):
        return "Every fit converged, and tracks simulated from the model reproduce what was measured."
    return "Every fit converged. The cells are too few to show whether the model reproduces what was measured."


def _opening(text: str, end: str) -> str:
    return re.split(end, text, maxsplit=1)[0].rstrip(".") + "."


def _worded(text: str, end: str) -> Alert:
    level = STOP if "did NOT converge" in text else MILD if text.startswith(_MILD) else RISK
    # A model's name can be long, and means nothing yet to one who reads the first screen.
    return Alert(level, re.sub(r"^The \S+ model ", "The contrasts' model ", _opening(text, end)), (text,))


def _of_tracks(texts: Sequence[str], what: str) -> Iterator[Alert]:
    each = [_worded(text, r"\. | \(") for text in texts]
    yield from (alert for alert in each if alert.level == MILD)
    if grave := [alert for alert in each if alert.level != MILD]:
        features = "; ".join(alert.lead[0].lower() + alert.lead[1:-1] for alert in grave)
        yield Alert(RISK, f"The tracks may bias the {what}: {features}.", tuple(alert.details[0] for alert in grave))


def _failures(run: Run) -> Iterator[Alert]:
    causes: dict[tuple[str, str], list[str]] = {}
    for failure in run.failures:
        causes.setdefault((failure["stage"], failure["error"]), []).append(title(failure) or "the data")
    for (stage, error), where in causes.items():
        yield Alert(STOP, f"The {stage} failed for {first_few(where, 4)}.", (error,))
    if unconverged := [fit for fit in run.fits if not fit["converged"]]:
        lead = f"Did not converge: {first_few(map(title, unconverged), 4)}. Do not use those numbers."
        reasons = [f"{title(fit)}: {'; '.join(fit['problems'])}." for fit in unconverged[:_MOST_DETAILS]]
        yield Alert(STOP, lead, (*reasons, ADVICE))


def _of_conditions(run: Run) -> Iterator[Alert]:
    def merged(level: str, lead: str, texts: Callable[[Condition], Iterable[str]]) -> Iterator[Alert]:
        """One alert for all the conditions that have any `texts`."""
        having: dict[str, list[str | None]] = {}
        for each in (each for each in run.conditions if not each.still):
            for text in texts(each):
                having.setdefault(text, []).append(each.name)
        if not having:
            return
        names = dict.fromkeys(name for names in having.values() for name in names)
        where = " in every condition" if len(names) == len(run.conditions) > 1 else f" in {first_few(names, 4)}"
        details = [f"{first_few(names)}: " * (not run.alone) + text for text, names in having.items()]
        more = ["The rest are under each condition."] * (len(details) > _MOST_DETAILS)
        line = lead.replace("{}", "" if run.alone else where)
        yield Alert(level, line, tuple(text for text in (*details[:_MOST_DETAILS], *more) if text != line))

    def missed(kind: str) -> Callable[[Condition], Iterable[str]]:
        return lambda each: (_warnings(each)["misfit"] or ["Checks need tracks."]) * (_kind_of_miss(each) == kind)

    worst = max((each.headline_checks.msd_miss for each in run.conditions if each.headline_checks), default=1)
    # Predictions can vary so widely that even a large miss is undetermined.
    level = STOP if any(_kind_of_miss(each) == "far" and _fails(each) for each in run.conditions) else RISK
    # Where the model is held to the measured quantities, those decide which numbers can be quoted.
    level, failing = (MILD, MILD) if run.measurement else (level, RISK)
    wrong = [measured.unquotable(each.verdict.get("reproduction", ())) for each in run.conditions if not each.still]
    unquotable = listed(list(dict.fromkeys(name for names in wrong for name in names)))
    where = " where the table of fitted values says so" * (not run.alone)
    lead = f"The model misses some of what was measured{{}}. Do not quote its {unquotable}{where}."
    yield from merged(STOP, lead, _unreproduced)
    factor = f"{'' if run.alone else 'up to '}a factor of {number(worst, 2)}"
    yield from merged(level, f"The model misses how far cells spread{{}}, by {factor}.", missed("far"))
    yield from merged(failing, "The model fails checks that bear on the estimates{}.", missed("headline"))
    for key, lead in _DOUBTS.items():
        yield from merged(RISK, lead, _doubted(key))
    yield from merged(RISK, "Diffusion is too low if rare long jumps are real moves{}.", _told("jumps"))
    yield from merged(RISK, "With only an MSD curve, the model is unchecked.", missed("unchecked"))
    yield from merged(RISK, "Speed cannot be told from persistence at this frame rate{}.", _flags(resolved=False))
    yield from merged(RISK, "Speed or persistence is sensitive to its prior{}.", _flags(resolved=True))
    yield from merged(RISK, "Changes of motion or errors of tracking are left out of the model{}.", _told("forgone"))
    yield from merged(MILD, "The interval of persistence is somewhat too narrow{}.", _told("approximate"))
    yield from merged(MILD, "The ranking of the models is in doubt{}.", _doubts)
    yield from merged(MILD, "Other estimates are sensitive to their priors{}.", _other_flags)
    notes = list(dict.fromkeys(note for each in run.conditions for note in each.fit["notes"]))
    lead = notes[0] if len(notes) == 1 and run.alone else "Something was assumed or left out in fitting{}."
    yield from merged(MILD, lead, lambda each: each.fit["notes"])


def _unreproduced(condition: Condition) -> list[str]:
    return [found["text"] for found in condition.of_kind("reproduction") if found["answer"] is False]


def _kind_of_miss(condition: Condition) -> str:
    if (checks := condition.headline_checks) is None:
        return "unchecked"
    if checks.msd_miss > MSD_FACTOR:
        return "far"
    return "headline" if _fails(condition) else ""


def _warnings(condition: Condition) -> dict[str, list[str]]:
    """The verdict's warnings on the `misfit`, and the rest by their key in `_DOUBTS`. Others have their own alerts."""
    found: dict[str, list[str]] = {key: [] for key in ("misfit", *_DOUBTS)}
    others = {*condition.comparison.warnings, *condition.flags.values()}
    for text in condition.verdict["warnings"]:
        if text.startswith(("The model", "The best model", "The MSD that")):
            found["misfit"].append(text)
        elif text not in others and condition.fit["converged"]:
            found[next(key for key in _DOUBTS if key in text)].append(text)
    return found


def _doubted(key: str) -> Callable[[Condition], Iterable[str]]:
    return lambda each: _warnings(each)[key]


def _told(kind: str) -> Callable[[Condition], Iterable[str]]:
    return lambda each: [found["text"] for found in each.of_kind(kind)]


def _flags(*, resolved: bool) -> Callable[[Condition], Iterable[str]]:
    return lambda each: _headline_flags(each) if each.comparison.resolved == resolved else ()


def _headline_flags(condition: Condition) -> list[str]:
    return [*dict.fromkeys(text for name, text in condition.flags.items() if name in (*HEADLINE, "tau_p"))]


def _other_flags(condition: Condition) -> list[str]:
    return [text for text in dict.fromkeys(condition.flags.values()) if text not in _headline_flags(condition)]


def _doubts(condition: Condition) -> list[str]:
    """The comparison's warnings, less those on convergence, which have an alert of their own."""
    said = tuple(f"The {model} fit did NOT converge" for model in condition.fits)
    return [text for text in condition.comparison.warnings if not text.startswith(said)]


def _of_movies(run: Run) -> Iterator[Alert]:
    if odd := [row["name"] for row in run.movies.to_dict("records") if row["odd"]]:
        advice = "Look at the movies, and see whether the answer holds without them."
        yield Alert(RISK, f"Unlike the other movies of its condition: {first_few(odd, 4)}.", (advice,))
