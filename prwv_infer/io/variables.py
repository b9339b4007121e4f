"""The further columns of a table or a sample sheet, such as a genotype or a dose, which a design can use."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.io.headers import parse_header
from prwv_infer.io.merged import FILE_NAMES
from prwv_infer.io.points import Cells, Log, listing
from prwv_infer.io.values import looks_numeric, parse_number
from prwv_infer.tracks import Tracks

# Patterns for the keys of headers.
_DOSE = r".*(dose|dosage|concentration).*|conc|conc[pnuμm]m|.+conc"
_FACTOR = (
    r"(treatment|group|genotype|drug|compound|inhibitor|agonist|antagonist|ligand|agent|strain|cellline|celltype|sex|age"
    r"|passage|substrate|stimulus)(name)?"
)
_UNIT_OF_WORK = (
    r"(metadata)?(well|dish|experiment|sample|repeat|rep|day|date|plate|batch|donor|mouse|animal|fov|site|series|scene"
    r"|position|dataset|row|col|column|channel|notes?|comments?)(name|id|no|nr|number)?"
)
_MOST_LEVELS = 12
_MOST_CHANGES = 0.15  # From one track to the next, in a column that describes dishes and not cells.
PHASES = "phases"  # The variable that lists the phases of a track's movie, as in `before=0,after=60min`.
TOWARDS = "towards"  # The variable that states the target of a track's movie, as in `x=1340`.


def with_decimal_points(header: str, column: pd.Categorical, mark: str | None) -> pd.Categorical:
    """The names as they are, but for numbers with a decimal comma. In a target, a comma parts x from y."""
    if mark != "," or short_name(header).lower() == TOWARDS:
        return column
    numbers = {text: parse_number(text, ",") for text in column.categories if "," in text and looks_numeric(text)}
    renamed = {text: f"{number:.15g}" for text, number in numbers.items() if number is not None}
    return pd.Categorical(column.map(lambda text: renamed.get(text, text), na_action="ignore"))


def by_track(columns: Mapping[str, pd.Categorical], cell: IntArray) -> pd.DataFrame:
    """Those columns that keep one value along each track, with a row for each. What is blank throughout is ""."""
    table = pd.DataFrame(index=range(cell.max() + 1))
    for name, column in columns.items():
        codes = np.full(len(table), -1, dtype=column.codes.dtype)
        np.maximum.at(codes, cell, column.codes)
        if np.all((column.codes == codes[cell]) | (column.codes < 0)):
            table[name] = np.array([*column.categories, ""], dtype=object)[codes]
    return table


def as_numbers(column: pd.Series, mark: str | None) -> FloatArray:
    """A further column, with NaN for all that is no number. It may never be used, so nothing in it is refused."""
    if column.dtype.kind not in "iuf":
        codes, texts = pd.factorize(column.astype(str))
        column = pd.Series(np.array([*(parse_number(text, mark or ".") for text in texts), None], dtype=float)[codes])
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.abs(numbers) < 1e100, numbers, np.nan)


def means_by_track(columns: Mapping[str, FloatArray], cell: IntArray) -> pd.DataFrame:
    """The mean of each column along each track."""
    return pd.DataFrame(columns, index=range(len(cell))).groupby(cell).mean().reindex(range(cell.max() + 1))


def of_cells(features: Any) -> pd.DataFrame | None:
    """The columns in which tracks differ."""
    features = features.loc[:, features.max() > features.min()]
    return features if features.shape[1] else None


def states_targets(column: pd.Series) -> bool:
    """Whether a column named `TOWARDS` holds targets, and not the levels of a factor."""
    return any(re.match(r"(?i)\s*(gap\s*$|[xy]\s*=|[(\[]?[-+.\d]+[,; ]+[-+.\d])", text) for text in column.unique())


def _lists_phases(name: str, column: pd.Series) -> bool:
    return name.lower() == PHASES and any("=" in text for text in column.unique())


def with_phases(cells: Cells, log: Log) -> Cells:
    """The cells with their column `phase` as the variable `PHASES`, if it names stretches of time in every movie."""
    if cells.phase is None:
        return cells
    points, texts = pd.DataFrame({"movie": cells.movies(), "t": cells.t, "name": cells.phase}).dropna(), {}
    for movie, own in points.drop_duplicates().sort_values("t", kind="stable").groupby("movie"):
        starts = own[own["name"] != own["name"].shift()]
        if own["t"].duplicated().any() or len(starts) > _MOST_LEVELS:
            log.note(
                "The column phase differs between the cells of one frame, so it is not taken for phases of the movie."
            )
            return replace(cells, phase=None)
        turns = starts.groupby("name", observed=True).cumcount()  # A name that comes again gets a number.
        named = zip(starts["name"], turns, starts["t"], strict=True)
        texts[movie] = ",".join(f"{name}{f' {turn + 1}' if turn else ''}={t:.12g}" for name, turn, t in named)
    log.note("The column phase divides the movies into phases.")
    movies = pd.Series(cells.movies()).groupby(cells.cell).first().reindex(cells.variables.index)
    return replace(cells, variables=cells.variables.assign(**{PHASES: movies.map(texts).to_numpy()}), phase=None)


def of_experiment(table: Any) -> pd.DataFrame | None:
    """The columns that divide the tracks into groups, as opposed to those with one value or a value for each track.

    A list of phases and a target are kept even if all the movies share them.
    """
    table = table.fillna("").astype(str)
    special = {name: PHASES for name in table if _lists_phases(name, table[name])}
    special |= {name: TOWARDS for name in table if short_name(name).lower() == TOWARDS and states_targets(table[name])}
    table = table.loc[:, table.nunique().between(2, len(table) / 2) | table.columns.isin(special)].rename(
        columns=special
    )
    return table if table.shape[1] else None


def short_name(header: str) -> str:
    """A variable's name without its unit: "Dose [µM]" gives "Dose"."""
    return re.sub(r"(?<=\S)\s*[\[(][^\[\]()]*[\])]$", "", header)


def names_factor(header: str) -> bool:
    """Whether a header is a usual name for a treatment or a kind of cell."""
    return bool(re.fullmatch(_FACTOR, parse_header(short_name(header))[0]))


def candidate_factors(tracks: Tracks) -> dict[str, pd.Series]:
    """The variables that may describe how dishes were treated, as opposed to cells, files and units of work."""
    if tracks.variables is None:
        return {}
    found = {}
    for name, column in tracks.variables.drop(columns=[PHASES, TOWARDS], errors="ignore").items():
        of_work = re.fullmatch(f"{_UNIT_OF_WORK}|{FILE_NAMES}", parse_header(short_name(name))[0])
        in_blocks = (column != column.shift()).mean() <= _MOST_CHANGES
        if names_factor(name) or (in_blocks and not of_work and column.nunique() <= _MOST_LEVELS):
            found[name] = column
    return found


def suggestion(tracks: Tracks) -> str:
    """The option that would use the variables which look like a dose or like factors. Empty if there are none."""
    if tracks.variables is None:
        return ""
    movie, names = tracks.movies()[0], []
    for name, column in tracks.variables.drop(columns=[PHASES, TOWARDS], errors="ignore").items():
        # A command and a formula are code, so a name that could be more than a name is never written into one.
        if not re.fullmatch(r"\w[\w .-]*", short := short_name(name)) or looks_numeric(short):
            continue
        key = parse_header(short)[0]
        if re.fullmatch(_DOSE, key) and column.nunique() > 3:
            return f'The column "{name}" looks like a dose. To fit a curve to it, add --dose {_in_shell(short)}.'
        numeric = all(map(looks_numeric, column.unique()))
        by_movie = column.groupby(movie).nunique().max() == 1 and not re.fullmatch(f"{_UNIT_OF_WORK}|{FILE_NAMES}", key)
        named = re.fullmatch(f"{_FACTOR}|{_DOSE}", key)
        if (named or by_movie) and (
            numeric or (column.nunique() <= _MOST_LEVELS and not _is_condition(column, tracks))
        ):
            names.append(short)
    if not names:
        return ""
    formula = _in_shell((" * " if len(names) == 2 else " + ").join(names))
    if len(names) == 1:
        return f"The column {names[0]} differs between dishes. To estimate its effect, add --design {formula}."
    return f"The columns {listing(names)} differ between dishes. To estimate their effects, add --design {formula}."


def _in_shell(text: str) -> str:
    """Double quotes are the only ones that both bash and Windows know."""
    return text if re.fullmatch(r"\w+", text) else f'"{text}"'


def _is_condition(column: pd.Series, tracks: Tracks) -> bool:
    """Whether it only gives the conditions other names."""
    condition = tracks.labels.get("condition", pd.Series("", column.index))
    return len(set(zip(column, condition, strict=True))) == column.nunique() == condition.nunique()
