"""The findings of a run in a few sentences, however many conditions it has."""

from collections.abc import Iterator, Sequence

from prwv_infer.model import NAMED, TERMS, Model
from prwv_infer.report import direction, measured, time_scales
from prwv_infer.report.contrasts import Contrast
from prwv_infer.report.saved import Condition, Run
from prwv_infer.report.wording import first_few, listed
from prwv_infer.words import number

# Kinds of finding that are told further down, or among the warnings.
_LATER = (
    "choice",
    "duel",
    "pooling",
    "disagreement",
    "jumps",
    "forgone",
    "approximate",
    "feature",
    "reproduction",
    "still",
)
_ONLY_IF_FOUND = ("direction", "axis")
# By key of the verdict: what a yes means, and whether anything but a yes is worth a sentence.
_QUESTIONS = {
    "speed_varies": ("cells differ in speed", True),
    "persistence_varies": ("cells differ in persistence", True),
    "changes_in_time": ("a cell's motion changes along its track", True),
    "anisotropic": ("cells move along a preferred axis", False),
}
_CHANGES = {
    "both": ("Speed and persistence changed", ("v0", "median_persistence")),
    "speed": ("Speed changed", ("v0",)),
    "persistence": ("Persistence changed", ("median_persistence",)),
    "diffusion": ("Diffusion changed", ("typical_diffusion",)),
    "none": ("Neither speed nor persistence clearly changed", ()),
}


def findings(run: Run) -> list[str]:
    """What leads the report."""
    conditions = [each for each in run.conditions if not each.still]
    sentences = measured.sentences(run.results) if run.measurement else []
    if run.alone and run.fits:
        later = (*_LATER, *(["headline", "bounds"] if run.measurement else []))  # The table has the fitted values.
        told = [found for each in conditions for found in each.findings if found["kind"] not in later]
        told = [found for found in told if found["answer"] or found["kind"] not in _ONLY_IF_FOUND]
        told = told or [found for each in conditions for found in each.of_kind("choice")]
        going = [found["text"] for found in told if found["kind"] == "direction"]
        others = [found["text"] for found in told if found["kind"] != "direction"]
        return [*_in_order(run, going, sentences), *others, *time_scales.sentences(run)]
    if run.contrast:
        sentences += run.measurement.get("second_opinion", ()) if run.measurement else _changes(run.contrast)
    if not (run.measurement or {}).get("design"):  # A design's own sentences tell of velocity.
        sentences = _in_order(
            run, list(filter(None, [direction.lead(run.headings, run.directed_contrasts)])), sentences
        )
    if not conditions:
        return sentences
    answers = {claim: _across(conditions, key) for key, (claim, _) in _QUESTIONS.items()}
    sentences += filter(None, answers.values())
    if unsettled := [claim for claim, text in answers.items() if text is None]:
        sentences.append(f"It is not settled whether {', or whether '.join(unsettled)}.")
    return [*sentences, *_stuck(conditions), *time_scales.sentences(run)]


def _in_order(run: Run, going: list[str], motility: list[str]) -> list[str]:
    """What was measured leads, unless the user named a stimulus and so asked about direction."""
    asked = not run.measurement or any(each.found["stimulus"] for each in run.directed)
    return [*going, *motility] if asked and not run.chart else [*motility, *going]


def allowed_for(run: Run) -> str:
    """What the headline model holds besides the terms of the named ones."""
    having: dict[str, list[Condition]] = {}
    for each in run.conditions:
        if each.steadied:
            having.setdefault("motion of the stage", []).append(each)
        for term in Model.named(each.model).terms:
            if term.name in TERMS and not term.laws and not NAMED["full"].has(term.name):
                having.setdefault(term.words, []).append(each)
    parts = [
        words + f" ({_where(group, run.conditions)})" * (len(group) < len(run.conditions))
        for words, group in having.items()
    ]
    return f"The fitted values are corrected for {'; '.join(parts)}." if parts else ""


def own_change(contrast: Contrast, name: str) -> str:
    """The contrast's sentences on one condition."""
    return next((text for text in contrast.sentences if text.startswith(f"{name} against {contrast.reference} (")), "")


def _where(group: Sequence[Condition], conditions: Sequence[Condition]) -> str:
    if len(group) == len(conditions) > 1:
        return "in both conditions" if len(group) == 2 else f"in all {len(group)} conditions"
    return f"in {first_few((each.name for each in group), 4)}"


def _stuck(conditions: Sequence[Condition]) -> Iterator[str]:
    having = [each for each in conditions if each.of_kind("stuck")]
    if shares := [f"{each.fit['parameters']['stuck_share']['median']:.0%} in {each.name}" for each in having]:
        yield f"Some cells are dead or stuck: {first_few(shares, 6)}. The estimates describe the others."


def _across(conditions: Sequence[Condition], key: str) -> str | None:
    """One yes-or-no question, answered for all the conditions. None if it is open in all of them."""
    claim, always = _QUESTIONS[key]
    asked = [each for each in conditions if key in each.verdict]
    yes, no, open_ = ([each for each in asked if each.verdict[key] is answer] for answer in (True, False, None))
    if not yes and not (always and asked):
        return ""
    if yes:
        parts = [f"{claim[0].upper()}{claim[1:]} {_where(yes, conditions)}"]
        parts += [f"there is no evidence of that {_where(no, conditions)}"] if no else []
    elif no:
        where = _where(no, conditions)
        if len(no) == len(conditions) > 1:
            where = "in either condition" if len(no) == 2 else "in any condition"
        parts = [f"There is no evidence that {claim} {where}"]
    else:
        return None
    parts += [f"it is not settled {_where(open_, conditions)}"] if open_ else []
    return f"{'; '.join(parts)}."


def _changes(contrast: Contrast) -> Iterator[str]:
    if len(contrast.changes) == 1:
        yield from (own_change(contrast, name) for name in contrast.changes)
        return
    ratios = contrast.table.set_index(["condition", "parameter"])["ratio"]

    def sized(name: str, quantities: Sequence[str]) -> str:
        return name + f" ({listed([f'×{number(ratios[name, each], 2)}' for each in quantities])})" * bool(quantities)

    for change, (words, quantities) in _CHANGES.items():
        if names := [sized(name, quantities) for name, found in contrast.changes.items() if found == change]:
            yield f"{words} in {first_few(names)}, compared with {contrast.reference}."
    reasons: dict[str, list[str]] = {}
    for name in (name for name, found in contrast.changes.items() if found not in _CHANGES):
        rest = own_change(contrast, name).removeprefix(f"{name} against {contrast.reference} (")
        reasons.setdefault(rest.partition("): ")[2].split(". ")[0].rstrip("."), []).append(name)
    for reason, names in reasons.items():
        yield f"{first_few(names, 6)} against {contrast.reference}: {reason}."
