"""The words for the recipe of a run: the frames and cells that it used, and what it corrected for."""

from prwv_infer.findings import Finding
from prwv_infer.report.sentences.wording import first_few, listed, wording
from prwv_infer.words import number


@wording
def corrected(every: Finding) -> str:
    phrases = []
    for found in every.corrections:
        name, evidence = _correction(found)
        where = "" if found.everywhere else f", seen in {first_few(found.seen, 3)}"
        phrases.append(f"{name} ({evidence}{where})")
    return f"Corrected for: {'; '.join(phrases)}."


def _correction(found: Finding) -> tuple[str, str]:
    def each(name: str) -> list[float]:
        return [facts[name] for facts in found.seen.values()]

    match found.outcome:
        case "stage":
            size, error = (f"{number(max(each(name)), 2)} {found.unit}" for name in ("size", "error"))
            return "an unsteady stage", f"all cells jump together by up to {size}, taken away to within {error}"
        case "shared":
            return "shared motion that changes in time", (
                "it was taken from the tracks before they were fitted and checked, so fitted speed is the speed about "
                "that motion"
            )
        case "flow":
            return "the flow towards the target", (
                "it was taken from the tracks before they were fitted, so fitted speed is the speed about that flow"
            )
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
