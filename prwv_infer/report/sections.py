"""The report, as a list of sections. Each gives the values for its template, or None if it has nothing to show."""

from collections.abc import Callable
from typing import Any, NamedTuple

from prwv_infer.assessment.theory import MSD_TOLERANCE
from prwv_infer.designs.table import Effect
from prwv_infer.findings import Affects
from prwv_infer.inference.autocorrelation.posterior import CLEAR_CHI_SQUARED
from prwv_infer.inference.autocorrelation.shape import REJECTED
from prwv_infer.measurement.quantities import QUANTITIES
from prwv_infer.report import tables
from prwv_infer.report.figures import course, curves, designs, forest, paths, space, superplots, two_models
from prwv_infer.report.figures.gallery import Gallery, Picture, file_name
from prwv_infer.report.sentences import answer, cautions, direction, methods, overview, theory
from prwv_infer.report.sentences import space as space_words
from prwv_infer.results.folder import Saved
from prwv_infer.results.whole import Results

type Values = dict[str, Any] | None
MOST_WARNINGS = 3
_MOST_MARKS = 40  # Of movies or conditions, in the figures that must show them all.
_MISSES = ("not_reproduced", "msd_missed", "checks_failed", "dishes_misfit")
_OF_TRACKS = ("duration", "path_length", "net_displacement", "path_speed", "straightness", "msd_exponent")


class Section(NamedTuple):
    """Its `name` is that of its template and its anchor. It is in the page's menu if it has a `link`."""

    name: str
    link: str
    values: Callable[[Results, Gallery, Saved], Values]


def leading_figure(results: Results) -> str:
    """The name of the figure on the first screen."""
    if results.phases:
        return "phases"
    if results.targets and results.maps and not results.asked:
        return "target"
    if results.measurement:
        return "effects" if results.asked else "autocorrelation"
    if forest.fitted(results.effects, results.fits.changes):
        return "contrasts"
    return file_name(results.fits.verdicts[0].condition if results.fits.verdicts else None, "msd")


def first_screen(results: Results, picture: Picture | None) -> dict[str, Any]:
    """The values of `answer.html`."""
    warnings, table = cautions.first(results), overview.first_table(results)
    told = {"warnings": warnings[:MOST_WARNINGS], "more": warnings[MOST_WARNINGS:]}
    return {"findings": answer.findings(results), "table": table, "picture": picture, **told}


def _answer(results: Results, gallery: Gallery, folder: Saved) -> Values:
    if results.phases:
        gallery.compose("phases", course.figure, results, True)
    if leading_figure(results) == "target":
        gallery.compose("target", space.maps, results, 1)
    if results.asked and (chart := results.study.chart):
        gallery.compose("effects", designs.leading, chart, results.units)
    elif results.asked:
        gallery.compose("effects", forest.figure, results.asked, answer.leading(results), results.units)
    return first_screen(results, gallery.pictures.get(leading_figure(results)))


def _phases(results: Results, gallery: Gallery, folder: Saved) -> Values:
    if not results.phases:
        return None
    picture = gallery.compose("time_course", course.figure, results, paper=True)
    return {"picture": picture, "by_phase": overview.by_phase(results), "half_times": overview.half_times(results)}


def _time(results: Results, gallery: Gallery, folder: Saved) -> Values:
    if results.phases or results.course is None or results.course.empty:
        return None
    return {"picture": gallery.compose("time_course", course.figure, results)}


def _effects(results: Results, gallery: Gallery, folder: Saved) -> Values:
    if (chart := results.study.chart) is None or not results.asked:
        return None
    picture = gallery.compose("paper", designs.for_paper, chart, results.measurement, paper=True)
    return {"picture": picture, "told": answer.findings(results), "effects": _not_further(results)}


def _not_further(results: Results) -> list[Effect]:
    assert results.measurement is not None
    return [x for x in results.asked if x.quantity not in QUANTITIES or x.quantity in results.measurement.quantities]


def _quantities(results: Results, gallery: Gallery, folder: Saved) -> Values:
    if results.measurement is None:
        return None
    in_full = results.phases or overview.first_table(results).left_out
    return {
        "pooled": overview.measured_values(results.measurement),
        "further": overview.further(results, results.measurement),
        "superplot": gallery.compose("measured", superplots.measured, results, paper=True),
        "autocorrelation": gallery.compose("autocorrelation", curves.autocorrelation, results),
        "effects": _not_further(results) if in_full and not results.study.chart else [],
        "first": leading_figure(results),
    }


def _tracks(results: Results, gallery: Gallery, folder: Saved) -> Values:
    if results.cells is None:
        return None
    cells, pictures, movies = results.cells, [], tables.by_movie(results)
    if results.curves:
        pictures.append(
            gallery.compose("direction", paths.figure, results.curves, results.units, results.data.dims, paper=True)
        )
        pictures.append(gallery.compose("msd_and_turning", curves.msd_and_turning, results, paper=True))
    if len(results.conditions) < len(movies) <= _MOST_MARKS:
        pictures.append(gallery.compose("movies", superplots.by_movie, movies))
    groups = cells.filter(_OF_TRACKS).groupby(cells.get("condition", [""] * len(cells)), sort=False)
    low, middle, high = (groups.quantile(level) for level in (0.25, 0.5, 0.75))
    return {"pictures": pictures, "low": low.to_numpy(), "middle": middle, "high": high.to_numpy()}


def _space(results: Results, gallery: Gallery, folder: Saved) -> Values:
    if (measured := results.measurement) is None or results.profiles is None:
        return None
    flows = any(each.code == "flow_varies" for each in results.diagnostics)
    aligned, together, unit = space_words.aligned(measured), space_words.together(measured), results.units.space
    if not (results.targets or flows or aligned or together):
        return None
    mapped = results.maps and (results.targets or flows)
    targets = [(x.movie, results.targets[x.movie]) for x in results.maps if x.movie in results.targets]
    if len(set(results.targets.values())) == 1:
        targets = [("", targets[0][1])] if targets else []
    told = [f"The target{f' of {name}' if name else ''} is {space_words.target(x, unit)}." for name, x in targets]
    return {
        "told": list(filter(None, [*told, aligned, together])),
        "maps": gallery.compose("flow", space.maps, results, len(results.maps)) if mapped else None,
        "profiles": gallery.compose("profiles", space.profiles, results) if len(results.profiles) else None,
    }


def _direction(results: Results, gallery: Gallery, folder: Saved) -> Values:
    if not results.directions:
        return None
    rows = tables.direction(results.measurement).fillna({"condition": ""}).set_index(["condition", "measure"])
    effects = [x for x in results.effects if x.reference is not None and x.quantity not in QUANTITIES and not x.fitted]
    return {"going": direction.summary(results.directions), "rows": rows.to_dict("index"), "effects": effects}


def _fitted(results: Results, gallery: Gallery, folder: Saved) -> Values:
    return {"table": overview.fitted_values(results.fits)} if results.fits.verdicts else None


def _cautions(results: Results, gallery: Gallery, folder: Saved) -> Values:
    moving, found = [each for each in results.fits.verdicts if not each.still], cautions.cautions(results)
    sound = moving and all(each.affects == Affects.NOTHING for each in found)
    if any(each.reproduces is False for each in moving):  # The table of fitted values says so, and once is enough.
        found = [each for each in found if each.code not in _MISSES]
    return {"cautions": found, "moving": moving if sound else []} if found or sound else None


def _theory(results: Results, gallery: Gallery, folder: Saved) -> Values:
    fitted, between = results.fitted_theory, theory.between_cells(results)
    if not (results.theory or between):
        return None
    return {
        "rows": theory.rows(results),
        "remarks": list(theory.remarks(results)),
        "picture": gallery.compose("theory", two_models.figure, results, fitted, paper=True) if fitted else None,
        "between": between,
        "dispute": theory.dispute(results),
    } | {"clear": CLEAR_CHI_SQUARED, "rejected": REJECTED, "tolerance": MSD_TOLERANCE}


def _fits(results: Results, gallery: Gallery, folder: Saved) -> Values:
    if not (results.fits.verdicts and results.curves):
        return None
    from prwv_infer.report.figures import paper  # It needs the fitting machinery, which is slow to import.

    return {
        "picture": gallery.compose(
            "tracks_and_fits" if results.study.chart else "paper", paper.draw, results, folder, paper=True
        )
    }


def _contrasts(results: Results, gallery: Gallery, folder: Saved) -> Values:
    if (contrast := results.fits.contrast) is None:
        return None
    effects, pictures = [each for each in results.effects if each.fitted], []
    if names := forest.fitted(effects, contrast.changes):
        ratios = gallery.compose("contrasts", forest.figure, effects, names, results.units, contrast)
        if leading_figure(results) != "contrasts":
            pictures.append(ratios)
    if contrast.replicates["replicate"].nunique() > 1 and len(contrast.changes) < _MOST_MARKS:
        pictures.append(gallery.compose("replicates", superplots.replicates, contrast))
    return {"contrast": contrast, "effects": effects, "pictures": pictures}


def _conditions(results: Results, gallery: Gallery, folder: Saved) -> Values:
    if not results.fits.verdicts:
        return None
    from prwv_infer.report import details

    return {"conditions": [details.of_condition(results, each, gallery, folder) for each in results.fits.verdicts]}


def _methods(results: Results, gallery: Gallery, folder: Saved) -> Values:
    return dict(zip(("paragraph", "references"), methods.paragraph(results), strict=True))


def _appendix(results: Results, gallery: Gallery, folder: Saved) -> Values:
    if not results.fits.summaries:
        return {"other_b": []}
    from prwv_infer.report import details

    fits = results.fits.summaries
    return {
        "convergence": details.convergence(fits, folder),
        "mixing": details.mixing,
        "other_b": theory.other_b(results),
    }


SECTIONS = [
    Section("answer", "", _answer),
    Section("phases", "Phases", _phases),
    Section("effects", "Effects", _effects),
    Section("quantities", "Measured", _quantities),
    Section("tracks", "Tracks", _tracks),
    Section("time", "Time", _time),
    Section("space", "Space", _space),
    Section("direction", "Direction", _direction),
    Section("theory", "PRW or PRW-V?", _theory),
    Section("fitted", "Fitted", _fitted),
    Section("cautions", "Cautions", _cautions),
    Section("fits", "Figure", _fits),
    Section("methods", "Methods", _methods),
    Section("appendix", "", _appendix),
    Section("contrasts", "", _contrasts),
    Section("conditions", "", _conditions),
]
