"""From findings to sentences. Each kind of finding has one function, which bears its name."""

from collections.abc import Callable, Iterable, Sequence

from prwv_infer.findings import Finding

type Wording = Callable[[Finding], str]
_WORDINGS: dict[str, Wording] = {}


def wording(function: Wording) -> Wording:
    """Make `function` the wording of the findings of its name."""
    _WORDINGS[function.__name__] = function
    return function


def in_words(found: Finding) -> str:
    """One finding."""
    return found.text if hasattr(found, "text") else _WORDINGS[found.kind](found)


def say(findings: Iterable[Finding]) -> tuple[str, ...]:
    """The findings in words, without repeats."""
    return tuple(dict.fromkeys(map(in_words, findings)))


def first_few(names: Iterable[object], most: int = 12) -> str:
    """The first few different names, and a count of the rest."""
    every = [str(name) for name in dict.fromkeys(names)]
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if every[most:] else "")


def listed(items: Sequence[str]) -> str:
    """As in `a, b and c`."""
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def counted(count: int, noun: str) -> str:
    """As in `3 paired replicates`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def capitalised(text: str) -> str:
    """With its first letter in upper case, and the rest as it is."""
    return text[:1].upper() + text[1:]
