"""Messages as the page shows them: where the command's text names an option, the page names its control."""

import re
from collections.abc import Callable

from markupsafe import Markup, escape

from prwv_infer.app.controls import CONTROLS

COLUMNS = "column"  # The option whose controls are on each file's own screen.
# On text that is escaped already. An option may follow its name in Python, as in "dt (--dt)".
_OPTION = re.compile(
    r"(?<![^\s(])--column (?P<quote>&#34;)?(?P<role>[a-z]+)=(?P<value>(?(quote).*?(?=&#34;)|\w*))(?(quote)&#34;)"
    r"|(?:(?P<keyword>\w+ \()|(?<![^\s(]))--(?P<flag>[a-z][a-z-]*[a-z])(?![\w-])(?P<end>\))?"
)


def in_message(text: str, place: Callable[[str], str]) -> Markup:
    """`place` gives the address of a control by its name."""
    return Markup(_linked(str(escape(text)), place))


def in_report(page: str, place: Callable[[str], str]) -> str:
    """The same for the text of a report. Its tags, its style and the command that it records stay as they are."""
    parts = re.split(r"(<(?:style|pre|title)\b.*?</(?:style|pre|title)>|<[^>]*>)", page, flags=re.DOTALL)
    return "".join(part if at % 2 else _linked(part, place) for at, part in enumerate(parts))


def _linked(text: str, place: Callable[[str], str]) -> str:
    def link(name: str, label: str) -> str:
        return f'<a href="{escape(place(name))}" target="_top">“{label}”</a>'

    def control(match: re.Match[str]) -> str:
        if role := match["role"]:
            value = match["value"] or "none"
            return link(COLUMNS, "Columns") + (f" ({role})" if value == "NAME" else f" ({role}: {value})")
        name = match["flag"].replace("-", "_")
        if name != COLUMNS and name not in CONTROLS:
            return match[0]
        found = link(name, "Columns" if name == COLUMNS else CONTROLS[name].label)
        before, after = match["keyword"] or "", match["end"] or ""
        return found if (before, after) == (f"{name} (", ")") else before + found + after

    return _OPTION.sub(control, text)
