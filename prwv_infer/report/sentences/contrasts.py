"""The words for what changed between conditions, and for how to read the ratios."""

from prwv_infer.designs.design import Match
from prwv_infer.findings import Finding
from prwv_infer.report.sentences.wording import counted, first_few, wording
from prwv_infer.words import estimate

_CHANGES = {
    "both": "both speed and persistence changed.",
    "speed": "the change is in speed, with no clear change in persistence.",
    "persistence": "the change is in persistence, with no clear change in speed.",
    "diffusion": "motility changed, but the data cannot tell whether in speed or in persistence.",
    "none": "there is no clear change in speed or persistence.",
    "unconverged": "a fit did not converge, so do not use these ratios.",
    "still": "the cells of one or both do not move, so the fitted ratios mean nothing. Use the measured ones.",
    "held": "speed or persistence was fixed, so a change in one would show in the other.",
    "unresolved": "persistence is not resolved by the frame interval, so speed cannot be told from persistence.",
}
_SUBJECTS = {
    "v0": "A typical cell's speed",
    "median_persistence": "Median persistence",
    "typical_diffusion": "A typical cell's diffusion coefficient",
}
_CAVEATS = {
    "feature": "Each cell counts with its mean of {name} along its track. The slope is taken within each dish, and any "
    "other effect is for cells with the experiment's mean.",
    "model": "All the conditions were fitted with the {model} model.",
    "states": "With two states, the persistence that is compared is the integral of the velocity autocorrelation over "
    "both. It is neither state's own.",
    "infinite": "The diffusion coefficient averaged over cells may be infinite (b ≤ 1) in {dishes}, so it has no ratio "
    "there. Use typical_diffusion.",
    "many": "Among {count} conditions, expect up to 1 interval in 20 to exclude 1 by chance alone.",
    "intervals": "The movies were fitted at different frame intervals, which alone can change the estimates.",
    "screen": "The ratios' intervals are widened to hold all at once, for {count} conditions and every quantity.",
    "crowd": "The scatter between wells is taken from the conditions themselves, supposing that most have no effect.",
    "unresolved": "There are no effects on {name}, which is not resolved in {dishes}.",
    "bounded": "The {name} is not resolved in {dishes}. There it counts only for any bound that the tracks give.",
}


@wording
def reference(found: Finding) -> str:
    why = {
        "named": "because it is named like a control",
        "design": "because it has the reference levels or the lowest numbers",
        "first": "only because it comes first",
    }[found.outcome]
    return f'The reference is "{found.name}", {why}. Choose another with reference (--reference).'


def against(match: Match) -> str:
    """Two conditions, and what their comparison rests on."""
    basis = f"{len(match.treated)} and {len(match.control)} replicates, "
    if match.design == "single":
        basis = "these dishes only"
    elif match.treated[0].well is not None:
        basis = f"{len(match.treated)} and {len(match.control)} wells"
    elif match.shared == len(match.treated):
        basis = counted(match.shared, "paired replicate")
    else:
        basis += f"{match.shared} of them paired" if match.shared else "unpaired"
    return f"{match.treated[0].condition} against {match.control[0].condition} ({basis})"


@wording
def change(found: Finding) -> str:
    sizes = (
        f"{_SUBJECTS[each.quantity]} is {estimate(each.estimate, each.low, each.high, 'times as great')}."
        for each in found.effects
    )
    return " ".join([f"{against(found.match)}:", _CHANGES[found.outcome], *sizes])


@wording
def caveat(found: Finding) -> str:
    dishes = first_few((dish.name for dish in getattr(found, "dishes", ())), 6)
    return _CAVEATS[found.outcome].format_map(vars(found) | {"dishes": dishes})
