"""Which conditions are compared with which, and through which replicates."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from prwv_infer.assessment.findings import Finding
from prwv_infer.errors import InputError
from prwv_infer.tracks import Tracks

type Dish = tuple[str, str | None]
_CONTROLS = (
    r"control|ctrl|ctl|untreated|unstimulated",
    r"vehicle|dmso|pbs|mock|baseline|wt|wild.?type|parental|scrambled?",
)


class Match(NamedTuple):
    """The replicates on each side of one contrast, and those that pairing left out."""

    treated: list[Dish]
    control: list[Dish]
    paired: bool
    unmatched: list[Dish]

    @property
    def design(self) -> str:
        """`paired`, `unpaired`, or `single` when nothing shows how much replicates vary."""
        return "paired" if self.paired else "single" if len(self.treated) == len(self.control) == 1 else "unpaired"


def chosen_reference(conditions: Sequence[str | None], given: str | None) -> tuple[str, list[Finding]]:
    """The condition to compare the others with, and a finding if the choice was ours."""
    names = [name for name in conditions if name is not None]
    if len(names) < 2:
        raise InputError(
            "A contrast needs at least 2 conditions, and these tracks have one. "
            "Give a condition column, one folder per condition, or a sample sheet."
        )
    if given is not None:
        if str(given) not in names:
            raise InputError(
                f'There is no condition "{given}" to be the reference. Choose from {", ".join(names[:20])}.'
            )
        return str(given), []
    for words in _CONTROLS:
        found = [name for name in names if re.search(rf"(?<![a-z])({words})(?![a-z])", name.lower())]
        found = [name for name in found if not re.search(r"(?<![a-z])pos(itive)?(?![a-z])", name.lower())]
        if len(found) == 1:
            return found[0], [Finding("reference", "named", name=found[0])]
        if found:
            break
    return names[0], [Finding("reference", "first", name=names[0])]


def dishes(tracks: Tracks) -> dict[Dish, Tracks]:
    """The tracks of each replicate of each condition. Without labels for them, a condition is one replicate."""
    if "replicate" not in tracks.labels:
        return {(str(name), None): tracks.select(condition=name) for name in tracks.conditions}
    rows = tracks.labels.groupby(["condition", "replicate"], sort=False).indices
    return {dish: tracks.select(cells) for dish, cells in sorted(rows.items(), key=lambda item: item[1][0])}


def matched(available: Sequence[Dish], condition: str, reference: str, pair: bool) -> Match:
    """Pair the two conditions' replicates if that is allowed and they share at least 2 labels."""
    treated, control = ([dish for dish in available if dish[0] == name] for name in (condition, reference))
    shared = [label for _, label in treated if (reference, label) in control]
    if not pair or len(shared) < 2:
        return Match(treated, control, False, [])
    unmatched = [dish for dish in (*treated, *control) if dish[1] not in shared]
    return Match([(condition, label) for label in shared], [(reference, label) for label in shared], True, unmatched)


def doubts(matches: Sequence[Match]) -> list[Finding]:
    """What in the design limits the contrasts."""
    affected: dict[str, list[Dish]] = {
        "unmatched": [dish for match in matches for dish in match.unmatched],
        "single": [(match.treated[0][0], None) for match in matches if match.design == "single"],
    }
    return [Finding("caveat", outcome, dishes=dishes) for outcome, dishes in affected.items() if dishes]


def dish_name(dish: tuple[str | None, str | None]) -> str:
    """As in `drug / day 1`."""
    return " / ".join(name for name in dish if name is not None)
