"""The choices about an experiment, held against its tracks: what the lists offer, and what the library refuses."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from prwv_infer.app import controls, readings
from prwv_infer.app.draft import Draft
from prwv_infer.app.faults import Problems
from prwv_infer.app.table import Row, sheet_of
from prwv_infer.designs.amounts import amounts, plain_numbers
from prwv_infer.designs.question import asked
from prwv_infer.io import read_tracks
from prwv_infer.io.calibration import Calibration
from prwv_infer.io.filters import Filters
from prwv_infer.io.variables import PHASES, TOWARDS, short_name
from prwv_infer.measurement import space
from prwv_infer.measurement.measuring import lags_for
from prwv_infer.measurement.phases import Schedule
from prwv_infer.measurement.quantities import chosen_quantities, defined, known_quantities
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.direction import parse_direction
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.targets import Target
from prwv_infer.tracks import Tracks

TABLE = "table"  # Where a problem of reading all the files together is shown.
_NO_FACTORS = ["track", "replicate", "well", "movie", PHASES, TOWARDS]
_READING = set(inspect.signature(read_tracks).parameters)


def unreadable(options: Mapping[str, Any]) -> Problems:
    """The problems with options of reading that show without any file."""
    problems = Problems()
    for name, value in options.items():
        with problems.at(name):
            if name in readings.CALIBRATION:
                Calibration().updated(**{name: value})
            elif name in vars(Filters()):
                Filters(**{name: value})
    return problems


@dataclass
class Question:
    """The `options` of a command, their `problems`, and the lists for the tracks if those can be read.

    Attributes:
        cautions: Those of reading the files together, which stand beside no single file.
        reference: The condition that the others will be compared with.
        factors: Whether each column that a design can use holds numbers. `features` are those of single cells.
        quantities: The title of each that can lead.
    """

    options: dict[str, Any]
    problems: Problems
    tracks: Tracks | None = None
    cautions: Sequence[str] = ()
    reference: str | None = None
    factors: Mapping[str, bool] = field(default_factory=dict)
    features: Sequence[str] = ()
    doses: dict[str, str] = field(default_factory=lambda: {"": "none"})
    targets: Mapping[str, Target] = field(default_factory=dict)
    quantities: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, folder: Path, draft: Draft, rows: Sequence[Row]) -> "Question":
        """Nothing is measured."""
        sheet, options = sheet_of(rows, draft)
        question = cls(options, unreadable(options))
        with question.problems.at(TABLE):
            reading = {name: options[name] for name in options if name in _READING and name not in question.problems}
            tracks = readings.of_all(folder, sheet, reading)
            told = tuple({caution for row in rows for caution in row.reading.cautions})
            question.cautions = [each for each in tracks.source["cautions"] if not each.endswith(told)]
            question._offer_columns(tracks)
            question._compare(tracks)
            question._measure(tracks)
        return question

    @property
    def references(self) -> dict[str, str]:
        """The conditions, as a list offers them."""
        names = filter(None, () if self.tracks is None else self.tracks.conditions)
        return {"": "the control, or else the first", **{name: name for name in names}}

    def _offer_columns(self, tracks: Tracks) -> None:
        table = tracks._described().drop(columns=_NO_FACTORS, errors="ignore")
        texts = {short_name(name): column.unique() for name, column in table.items() if column.nunique() > 1}
        texts = {name: values for name, values in texts.items() if controls.can_be_factor(name)}
        self.factors = {name: bool(plain_numbers(values)) for name, values in texts.items()}
        self.doses |= {name: name for name, values in texts.items() if any(amounts([each]) for each in values)}
        own = map(short_name, pd.DataFrame(tracks.features))
        self.features = [name for name in own if name not in texts and controls.can_be_factor(name)]

    def _compare(self, tracks: Tracks) -> None:
        """If the choices are refused, each is taken back in turn, and the message stands beside the one at fault."""
        self.tracks, blamed, refusal = tracks, "", ""
        given = {name: self.options.get(name) for name in ("reference", "design", "dose")}
        for suspect in [*(name for name, value in given.items() if value is not None), TABLE]:
            with (trial := Problems()).at(suspect):
                found = asked(tracks, paired="unpaired" not in self.options, **given)
                self.tracks, self.reference = found.tracks, found.reference
            if not trial:
                break
            blamed, refusal, given[suspect] = suspect, trial[suspect], None
        if refusal:
            self.problems[blamed] = refusal

    def _measure(self, tracks: Tracks) -> None:
        assert self.tracks is not None
        options, stimulus = self.options, None
        with self.problems.at("direction"):
            stimulus = parse_direction(options["direction"], tracks.dims) if "direction" in options else None
        with self.problems.at("towards"):
            self.targets = space.targets(self.tracks, options.get("towards"))
        with self.problems.at("phases"):
            if schedule := Schedule.of(self.tracks, options.get("phases")):
                for phase in range(len(schedule.names)):
                    schedule.cut(self.tracks, phase)
        moves = Moves(tracks.select(0), tracks.interval, 1, Assay(stimulus, self.targets))
        self.quantities = {name: defined(name).title for name in known_quantities(moves)}
        with self.problems.at("quantities"):
            chosen_quantities(options.get("quantities"), moves)
        if options.keys() & {"interval", "window"}:
            with self.problems.at("window" if "window" in options else "interval"):
                window = options["window"].split(",") if "window" in options else None
                lags_for(tracks, [(tracks, Assay())], options.get("interval"), window)
