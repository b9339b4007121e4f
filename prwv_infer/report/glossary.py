"""Plain explanations of the field's terms, each given where the term first appears."""

import re

from markupsafe import Markup

from prwv_infer.report import style

_TERMS = {
    r"\bMSD\b": "The MSD, or mean squared displacement, measures how far cells get in a given time.",
    r"\b[Ll]ags?\b": "A lag is the time between two positions on a track.",
    r"\bPRW-V\b": "In PRW, the persistent random walk, all cells are alike; in PRW-V each has its own persistence.",
    r"\belpd\b": "The elpd scores the prediction of cells that were left out; a lead of over 4 begins to count.",
    r"(?<![\w(/-])b(?= [=≤a-z]|:|$)": "The smaller b is, the more cells differ in persistence.",
    r"\bv0\b": "v0 is a cell's root mean square speed along one axis.",
    r"\bpriors?\b": "A prior is the range that was taken as plausible before seeing the data.",
}


class Glossary:
    """Remembers what a page has explained so far."""

    def __init__(self) -> None:
        self._explained: set[tuple[str, bool]] = set()

    def prose(self, text: str, folded: bool = False) -> Markup:
        """A sentence with its units in print form, and its new terms explained. Few will read a `folded` one."""
        new = [
            term for term in _TERMS if re.search(term, text) and not {(term, False), (term, folded)} & self._explained
        ]
        self._explained |= {(term, folded) for term in new}
        notes = " ".join(_TERMS[term] for term in new)
        return Markup('{} <span class="soft">{}</span>' if notes else "{}").format(style.in_print(text), notes)
