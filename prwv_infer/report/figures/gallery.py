"""The report's figures: each is saved as SVG with its numbers as CSV, and embedded in the page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import pandas as pd
from matplotlib import rc_context, rcParams, rcParamsDefault
from matplotlib.figure import Figure

from prwv_infer.files import as_csv
from prwv_infer.report.figures import fonts
from prwv_infer.running.folder import file_stem

_FORMATS: dict[str, dict[str, Any]] = {  # With no date, the same results give the same files.
    "svg": {"dpi": 200, "metadata": {"Date": None}},
    "pdf": {"dpi": 300, "metadata": {"CreationDate": None}},
    "png": {"dpi": 300, "pil_kwargs": {"compress_level": 2}},
}
# The defaults shut out a user's matplotlibrc, which might send names through TeX. Text stays editable.
_DEFAULTS = {key: value for key, value in dict.items(rcParamsDefault) if key not in ("backend", "interactive")}
_SETTINGS: dict[Any, Any] = _DEFAULTS | {
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "svg.fonttype": "none",
    "svg.hashsalt": "prwv",
    "pdf.fonttype": 42,
}


class Picture(NamedTuple):
    """A figure for the page: its name, the SVG as a data address, its caption, and its files by a label for each."""

    name: str
    address: str
    caption: str
    files: Mapping[str, str]


def file_name(condition: str | None, name: str) -> str:
    """The name of a condition's figure, without the ending."""
    return name if condition is None else f"{file_stem(condition)}_{name}"


def address(svg: bytes) -> str:
    """An SVG file as the source of an image."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


class Gallery:
    """The `pictures` that have been drawn so far, and the content of their `files`.

    Attributes:
        boxes: The characters that a PDF or PNG shows as boxes, since no installed font has them.
    """

    def __init__(self) -> None:
        self.pictures: dict[str, Picture] = {}
        self.files: dict[str, bytes] = {}
        self.boxes: set[str] = set()

    def add(
        self, condition: str | None, name: str, caption: str, chart: Callable[..., pd.DataFrame], *arguments: Any
    ) -> Picture:
        """Draw and save a chart of one panel."""
        with _settings():
            figure = Figure(figsize=(4.2, 2.8))
            # Fixed margins, since an automatic layout would draw every figure twice.
            table = chart(figure.add_axes((0.17, 0.165, 0.8, 0.735)), *arguments)
            fonts.fall_back(figure)
            return self._save(figure, file_name(condition, name), caption, {"": table})

    def compose(
        self,
        name: str,
        draw: Callable[..., tuple[Mapping[str, pd.DataFrame], str]],
        *arguments: Any,
        paper: bool = False,
    ) -> Picture:
        """Save a figure that `draw` sizes and fills. It returns the numbers by panel, and the caption.

        A figure for a `paper` has smaller type, and is saved as PDF and PNG too, with its caption.
        """
        with _settings(7 if paper else 9):
            figure = Figure(layout="constrained")
            tables, caption = draw(figure, *arguments)
            boxes, true_type = fonts.fall_back(figure)
            if not true_type:  # Matplotlib would embed other fonts as if they were, and some viewers refuse that.
                rcParams["pdf.fonttype"] = 3
            if figure.get_layout_engine():
                figure.draw_without_rendering()
                figure.set_layout_engine(None)  # With any engine at all, each format would be drawn twice.
            picture = self._save(figure, name, caption, tables, ("pdf", "png") if paper else ())
        if paper:
            self.files[f"{name}_caption.txt"] = f"{caption}\n".encode()
        if paper and boxes:
            self.boxes |= boxes
            self.pictures[name] = picture._replace(caption=f"{caption} {fonts.warning(boxes)}")
        return self.pictures[name]

    def _save(
        self, figure: Figure, name: str, caption: str, tables: Mapping[str, pd.DataFrame], more: tuple[str, ...] = ()
    ) -> Picture:
        labels = {}
        for ending in (*more, "svg"):
            figure.savefig(image := io.BytesIO(), format=ending, **_FORMATS[ending])
            labels[ending.upper()] = file = f"{name}.{ending}"
            self.files[file] = image.getvalue()
        for panel, table in tables.items():
            labels[f"CSV {panel}".strip()] = file = f"{name}_{panel}.csv" if panel else f"{name}.csv"
            self.files[file] = as_csv(table)
        self.pictures[name] = Picture(name, address(image.getvalue()), caption, labels)
        return self.pictures[name]


@contextmanager
def _settings(font_size: float = 9) -> Iterator[None]:
    with rc_context(_SETTINGS | {"font.size": font_size}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A browser has its own fonts, and `boxes` has the rest.
        yield
