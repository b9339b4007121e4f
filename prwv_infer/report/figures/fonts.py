"""Installed fonts for the characters of a user's names that DejaVu Sans lacks, such as Chinese or Thai ones."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

_USUAL = "DejaVu Sans"
_MOST_LISTED = 8
_UNREADABLE = (OSError, RuntimeError, ValueError)


def fall_back(figure: Figure) -> tuple[set[str], bool]:
    """Give the figure's texts the further fonts that they need.

    Returns the characters that no font has, and whether all the fonts that are used are TrueType.
    """
    texts = [each for each in figure.findobj(Text) if not each.get_text().isascii()]
    lacking, true_type = {x for each in texts for x in each.get_text() if x.isprintable()}, True
    lacking -= _drawn(_file(_USUAL), lacking)
    needy = [each for each in texts if lacking & set(each.get_text())]
    for family in _families(frozenset(lacking)) if lacking else ():
        lacking -= _drawn(_file(family), lacking)
        true_type &= Path(_file(family)).suffix.lower() == ".ttf"
        for each in needy:
            each.set_fontfamily([*each.get_fontfamily(), family])
    return lacking, true_type


def warning(characters: Collection[str]) -> str:
    """What to say of characters that no font has."""
    listed = " ".join(sorted(characters)[:_MOST_LISTED]) + (" and more" if len(characters) > _MOST_LISTED else "")
    return (
        f"No installed font has the characters {listed}, so the PDF and PNG figures show boxes in their place. "
        "Install one that does, such as the Noto Sans for that script, and run prwv report on the folder."
    )


def _file(family: str) -> str:
    return font_manager.findfont(FontProperties(family=[family]), fallback_to_default=False)


def _drawn(file: str, characters: Iterable[str]) -> set[str]:
    """Those that the font has. Fonts of bitmaps have none that a figure can use."""
    with suppress(*_UNREADABLE):
        font = font_manager.get_font(file)
        return {each for each in characters if font.scalable and font.get_char_index(ord(each))}
    return set()


@cache
def _families(characters: frozenset[str]) -> list[str]:
    """Few that together have as many of the characters as can be had. Of equals, one without serifs is preferred."""
    manager = font_manager.fontManager
    # Matplotlib lists the fonts only once, and would never see one that was installed on our advice.
    for file in sorted(set(font_manager.findSystemFonts()) - {each.fname for each in manager.ttflist}):
        with suppress(*_UNREADABLE):
            manager.addfont(file)
    # A font of last resort has a box for every character.
    files = {x.name: x.fname for x in manager.ttflist if "lastresort" not in x.name.lower().replace(" ", "")}
    has = {name: _drawn(_file(name), characters) for name, file in files.items() if _drawn(file, characters)}
    names = sorted(has, key=lambda name: (not any(x in name for x in ("Sans", "Gothic", "Hei")), len(name), name))
    chosen, left = [], set(characters)
    while any(has[name] & left for name in names):
        chosen.append(max(names, key=lambda name: len(has[name] & left)))
        left -= has[chosen[-1]]
    return chosen
