"""Typed results as JSON, and back. A field that is added later needs only a default for earlier files to open."""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from prwv_infer.files import columns_of, write_bytes
from prwv_infer.findings import Finding
from prwv_infer.results.checks import Checks
from prwv_infer.results.comparison import Comparison
from prwv_infer.results.contrast import Contrast

FORMAT = 1
STATE = "analysis.json"


def write(value: Any, path: Path, words: Callable[[Finding], str], **more: Any) -> None:
    """Save a typed value, with `more` beside it. Of a finding only the outcome and its `words` are kept."""
    content = {"format": FORMAT, **more, "value": _converter(words).unstructure(value)}
    write_bytes(json.dumps(content, default=lambda numbers: numbers.tolist()).encode("ascii"), path)


def typed[T](content: Any, kind: type[T]) -> T:
    """The value that `write` saved under `value`."""
    return _converter(None).structure(content, kind)


def finding_row(found: Finding, text: str) -> dict[str, Any]:
    """What is saved of a finding, given its words."""
    return {"kind": found.kind, "outcome": found.outcome, "answer": found.answer, "text": text}


def finding(row: dict[str, Any]) -> Finding:
    """One that was saved in words."""
    return Finding(row["kind"], row["outcome"], row["answer"], text=row["text"])


@cache
def _converter(words: Any) -> Any:
    from cattrs.preconf.json import make_converter  # The first screen need not wait for it.

    converter = make_converter(detailed_validation=False)
    converter.register_unstructure_hook(Finding, lambda found: finding_row(found, words(found)))
    converter.register_structure_hook(Finding, lambda row, _: finding(row))
    converter.register_unstructure_hook(pd.DataFrame, lambda table: [columns_of(table), table.attrs])
    converter.register_structure_hook(pd.DataFrame, lambda content, _: _table(*content))
    for released in (Checks, Comparison, Contrast):
        converter.register_unstructure_hook(released, released._to_json)
        converter.register_structure_hook(released, lambda content, kind: kind._from_json(content))
    return converter


def _table(columns: dict[str, list[Any]], attrs: dict[Any, Any]) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    table.attrs = attrs
    return table
