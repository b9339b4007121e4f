"""The words for the recipe of a run: the frames and cells that it used, and what it corrected for."""

from collections.abc import Iterable

from prwv_infer.assessment.findings import Finding
from prwv_infer.report.wording import first_few, listed, wording
from prwv_infer.words import number


def corrected_for(findings: Iterable[Finding]) -> str:
    """One sentence on all the corrections; empty if there are none."""
    phrases = []
    for found in findings:
        name, evidence = _correction(found)
        where = "" if found.everywhere else f", seen in {first_few(found.seen, 3)}"
        phrases.append(f"{name} ({evidence}{where})")
    return f"Corrected for: {'; '.join(phrases)}." if phrases else ""


def _correction(found: Finding) -> tuple[str, str]:
    def each(name: str) -> list[float]:
        return [facts[name] for facts in found.seen.values()]

    match found.outcome:
        case "stage":
            size, error = (f"{number(max(each(name)), 2)} {found.unit}" for name in ("size", "error"))
            return "an unsteady stage", f"all cells jump together by up to {size}, taken away to within {error}"
        case "creep":
            return "a drifting stage", f"its steady drift, as {sum(each('count'))} stuck cells show it, was taken away"
        case "pixels":
            pitches = listed(list(dict.fromkeys(number(pitch) for pitch in sorted(each("pitch")))))
            return "whole pixels", f"positions lie on a grid of {pitches} {found.unit}"
        case "z-noise":
            return "a separate error along z", "the tracks are 3-D"
        case "stuck":
            return "stuck cells", f"{sum(each('count'))} tracks only wobble around one spot"
        case "drift":
            which = "the cells" if any(each("common")) else "the cells of some movies"
            return "a shared velocity", f"{which} go somewhere together"
    return "time in view", f"{'fast' if sum(each('correlation')) < 0 else 'slow'} cells make shorter tracks"


@wording
def interval(found: Finding) -> str:
    every = list(dict.fromkeys(f"{each:.3g}" for each in sorted(found.intervals)))
    filmed = " or ".join(every) if len(every) < 4 else f"{every[0]} to {every[-1]}"
    lost = f" That left {found.lost:,} tracks too short to fit." * bool(found.lost)
    how = "so all were compared at a common" if every[1:] else "and were analysed at an"
    return (
        f"The movies have a frame every {filmed} {found.unit}, {how} interval of {found.common:.3g} {found.unit}.{lost}"
    )


@wording
def sample(found: Finding) -> str:
    even = ", even over the replicates of each condition" * found.replicates
    return (
        f"The models were fitted to a random sample of {found.fitted:,} of the {found.tracks:,} tracks{even}. "
        "Every cell still has its estimates, and --all-cells fits them all."
    )


@wording
def clicks(found: Finding) -> str:
    return (
        f"Positions seem to be held until the cell has moved about {number(found.threshold, 2)} {found.unit}, as in "
        f"tracking by hand ({found.zero_share:.0%} of the steps are zero). No model describes that exactly, so the "
        "fitted speed and persistence are at risk. Quote the measured ones."
    )
