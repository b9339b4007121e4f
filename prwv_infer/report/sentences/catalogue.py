"""The wording and the advice of every diagnostic, by its code. Within each part, the gravest come first."""

from typing import NamedTuple


class Entry(NamedTuple):
    """Each text may name the diagnostic's numbers in braces.

    Attributes:
        lead: What is wrong, in one sentence, with a place for `where` it is.
        advice: What to do. The first screen has only these two.
        figure: The evidence in one condition.
        why: What more there is to say.
    """

    lead: str
    advice: str = ""
    figure: str = ""
    why: str = ""


_RAW = "Export the raw detections, with that turned off."
_UNLIKE = "Cut the movies to the same stretch with --start and --end, and see whether the ratios hold."
_DISHES = "Dishes and days differ even without a treatment."
_REPORT = "Read the cautions in the report before you quote the fitted values."

OF_TRACKS = {
    "file_in_doubt": Entry("{details}"),
    "no_motion": Entry("No cell ever moves{where}.", "Check the position columns."),
    "unequal_stretches": Entry(
        "Motion changes in time, and the movies cover another stretch than the reference's{where}.",
        "Cut them alike with --start and --end.",
        "{details}",
    ),
    "flow_varies": Entry(
        "Velocity depends on position{where}, as when cells close a wound, and such a flow passes for persistence.",
        "Name the wound or the source with --towards, as in --towards gap.",
        "the cells {kind}",
        "The maps show the flow. Only one towards or away from a point or a line can be taken out.",
    ),
    "not_steady": Entry(
        "Motion changes during the movie{where}.",
        "Name the stretches with --phases, or leave out the first with --start.",
        "{details}",
        "The values of whole movies mix the stretches. The time course shows them.",
    ),
    "noise_differs": Entry(
        "Localisation error distorts the ratio of measured speeds{where}.",
        "Compare the conditions by corrected speed.",
        "speed ×{speed:.2f}, corrected speed ×{corrected:.2f}",
    ),
    "stationary_cells": Entry(
        "Some tracks only wobble around one spot{where}, as debris and dead cells do, which lowers the mean speed.",
        "If they are not living cells, leave them out with --min-extent.",
        "{count:,} of {tracks:,}",
    ),
    "hand_tracked": Entry(
        "The cells seem to have been tracked by hand{where}, so speed depends on how often they were clicked.",
        "Check that all conditions were tracked alike, and rely most on displacement.",
        "{zero_share:.0%} of the steps are zero",
        "No model describes held positions exactly, so quote the measured values and not the fitted ones.",
    ),
    "coarse_pixels": Entry(
        "Positions are rounded coarsely for the size of a step{where}, which biases speed.",
        "Use a longer --interval, or track again with sub-pixel positions.",
        "{zero_share:.0%} of the steps are zero",
    ),
    "mislinks": Entry(
        "Some steps are far longer than is usual for their cell and look like mislinks{where}.",
        "Cut the tracks there with --cut-jumps.",
        "{count:,} of {steps:,}",
        "They inflate speed and noise, and shorten the persistence.",
    ),
    "stage_shakes": Entry(
        "The cells move together from frame to frame{where}, as when the stage shakes.",
        "That adds to their speed, so register the images and track again.",
        "{share:.0%} of the variance of a step",
    ),
    "interpolated": Entry(
        "Steps repeat the one before{where}, so gaps seem to have been filled by interpolation.", _RAW, "{share:.0%}"
    ),
    "smoothed": Entry(
        "The tracks look smoothed{where}, which hides the noise and lengthens the persistence.",
        _RAW,
        "changes of velocity are correlated by {correlation:.2f} at lag {lag}",
    ),
    "circling": Entry(
        "The cells circle{where}, which shortens the persistence.",
        "Compare conditions by speed and displacement.",
        "they turn by {degrees:.0f}° a frame",
        "No model here turns more to one side. Where the cells share a sense, a positive turn is from +x towards +y.",
    ),
    "odd_movie": Entry(
        "The cells of some movies are much faster or slower than the rest{where}.",
        "Look in movies.csv, and see whether the answer holds without them.",
        "{names}",
    ),
    "drift_or_taxis": Entry(
        "A steady drift of the stage would look like directed motion.", "Compare with a control on the same stage."
    ),
    "shared_direction": Entry(
        "The cells share a direction{where}, from stage drift, flow or taxis, which a model takes for persistence.",
        "It needs the term drift (--with drift), which the default models get.",
        "alignment {alignment:.2f}",
    ),
    "steps_reverse": Entry(
        "Successive steps tend to reverse{where}, so noise outweighs movement from frame to frame.",
        "Check that the results hold with a longer --interval.",
        "correlation {correlation:.2f}",
    ),
    "steps_uncorrelated": Entry(
        "Successive steps are hardly correlated{where}: persistence lasts about a frame or less, or noise hides it.",
        "Trust the diffusion coefficient more than speed or persistence, or film at a shorter interval.",
        "correlation {correlation:.2f}",
    ),
    "short_tracks": Entry(
        "Many tracks have fewer than 10 points{where} although others are long, so one cell may count several times.",
        "Check that the results hold with --min-points 10.",
        "{share:.0%}",
    ),
}
OF_DESIGN = {
    "fields_as_replicates": Entry(
        "Replicates such as {names} are named like fields of one dish, which would make the intervals far too narrow.",
        "If they are, give them one replicate label and name them in a column movie.",
    ),
    "wells_as_replicates": Entry(
        'The replicates are wells, so wells of one name count as one dish whatever their "{column}", and as many '
        "repeats as there are names.",
        "Leave out --column replicate, since a column named well is used without it.",
    ),
    "single_plates": Entry(
        "No condition is repeated on a second plate or day, so the intervals cover only how its wells differ.",
        "Repeat the experiment, or label its plates or days with a column named replicate.",
    ),
    "single_dishes": Entry(
        "With one dish for each condition, the intervals leave out how dishes and days differ.",
        "Repeat the experiment, or label its replicates with a column named replicate.",
    ),
    "single_combinations": Entry(
        "With one dish for each combination, the effects speak for these dishes only.",
        "Label the replicates if there are any.",
        why=_DISHES,
    ),
    "single_doses": Entry(
        "With one dish for each dose, the doses' own ratios speak for these dishes only.",
        "Repeat the series.",
        why=f"{_DISHES} The curve takes their scatter from how far they miss it.",
    ),
    "unreplicated": Entry(
        "There are no replicates, so the dishes' scatter is judged by how far they miss the design.",
        "Repeat the experiment to see whether the result holds.",
        why="These dishes cannot show an effect that the design leaves out.",
    ),
    "between_days": Entry(
        "Each day has one value of {variable}, so its effect rests on {days} days and not on their dishes.",
        "Film its values side by side on one day.",
        why="Anything else that differed between those days would look the same.",
    ),
    "between_plates": Entry(
        "Each plate has one value of {variable}, so its effect rests on {days} plates and not on their {wells} wells.",
        "Film its values side by side on one plate.",
        why="Anything else that differed between those plates would look the same.",
    ),
    "unlike_tracks": Entry(
        "Tracks are much longer or shorter{where} than in the reference, which changes the cells that count.",
        _UNLIKE,
        "×{factor:.2g}",
    ),
    "unlike_movies": Entry(
        "Cells were filmed for much more or less time{where} than in the reference.", _UNLIKE, "×{factor:.2g}"
    ),
    "arbitrary_reference": Entry(
        'The reference is "{name}", only because it comes first.', "Choose another with reference (--reference)."
    ),
    "cells_not_followed": Entry(
        'Too few cells are followed from the first phase into "{phase}", so its changes compare different cells.',
        "Check that the tracking does not favour other cells then.",
    ),
    "no_slope": Entry(
        "Left out of the effects: {dishes}, since a slope needs nine cells that differ in the feature.",
        "See whether the other terms hold without the feature.",
    ),
    "lone_cells": Entry("Left out of the measured ratios: {dishes}, since one cell cannot stand for a dish."),
    "few_cells": Entry(
        "Left out of the effects on velocity: {dishes}, since a velocity needs five cells for an error."
    ),
}
OF_LABELS = {
    "similar_labels": Entry(
        "In {column}, these count as different: {labels}.", "If they mean the same, spell them alike in the table."
    ),
    "doses_pooled": Entry(
        "{details}", "If one curve covers several drugs or cell lines, name every column that parts them with --design."
    ),
}
TROUBLES = {  # With any of these, the exit status is 3.
    "fit_failed": Entry("The {stage} failed for {fits}.", "{error}"),
    "not_converged": Entry(
        "A fit did NOT converge{where}, so do not use its numbers.",
        "Try more --draws, or --sampler nuts, which can take far longer.",
    ),
    "dishes_not_converged": Entry("The fit did NOT converge for {dishes}.", "Do not use the ratios that rest on it."),
}
OF_FITS = {
    "not_reproduced": Entry(
        "The model misses some of what was measured{where}.", "Quote a fitted value only where its table allows that."
    ),
    "msd_missed": Entry("The model misses how far cells spread{where}.", _REPORT, "by a factor of {factor:.1f}"),
    "checks_failed": Entry("The model fails checks that bear on the estimates{where}.", _REPORT),
    "dishes_misfit": Entry(
        "The {model} model misfits {dishes}, so take the ratios with care, above all in how they divide a change "
        "between speed and persistence."
    ),
    "dish_left_out": Entry("Left out of the contrasts: {dish} could not be fitted.", "{error}"),
    "long_jumps": Entry("Diffusion is too low if rare long jumps are real moves{where}."),
    "unchecked": Entry("With only an MSD curve, the model is unchecked.", "Fit the tracks if you have them."),
    "unresolved": Entry("Speed cannot be told from persistence at this frame rate{where}."),
    "prior_sensitive": Entry("Speed or persistence is sensitive to its prior{where}.", _REPORT),
    "earlier_warning": Entry("{details}"),
    "approximate": Entry("The interval of persistence is somewhat too narrow{where}."),
    "ranking_in_doubt": Entry("The ranking of the models is in doubt{where}."),
    "other_priors": Entry("Other estimates are sensitive to their priors{where}."),
    "fit_notes": Entry("Something was assumed or left out in fitting{where}."),
}
# A wrong unit, interval or label would spoil every number, so doubts about the file lead.
CATALOGUE = {"file_in_doubt": OF_TRACKS["file_in_doubt"]} | TROUBLES | OF_LABELS | OF_TRACKS | OF_DESIGN | OF_FITS
