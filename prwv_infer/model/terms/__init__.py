"""Every term, in the order in which it acts and its parameters are listed."""

from prwv_infer.model.parameter import Parameter, Quantity
from prwv_infer.model.term import Term
from prwv_infer.model.terms import (
    axis,
    camera,
    confinement,
    drift,
    in_view,
    jitter,
    noise,
    outliers,
    states,
    stuck,
    variability,
    walk,
)

ALWAYS = (walk.WALK, noise.NOISE)
KNOWN: dict[str, Term] = {}
TERMS: dict[str, Term] = {}  # Those that users can add by name.
PARAMETERS: dict[str, Parameter] = {}
QUANTITIES: dict[str, Quantity] = {**walk.DERIVED, **walk.OF_CURVE}
QUANTITIES["persistence"] = Quantity("A cell's own persistence time λ", 0, 1)


def register(*terms: Term) -> None:
    """Make terms known to the whole package."""
    for term in terms:
        KNOWN[term.name] = term
        if term.addable:
            TERMS[term.name] = term
        PARAMETERS.update(term.parameters)
        QUANTITIES.update({**term.parameters, **term.derived})


register(
    walk.WALK,
    variability.PERSISTENCE,
    variability.LOG_NORMAL,
    variability.SPEED,
    variability.GAMMA_SPEED,
    variability.CORRELATION,
    noise.NOISE,
    noise.Z_NOISE,
    noise.CELL_NOISE,
    jitter.JITTER,
    jitter.CELL_JITTER,
    confinement.CONFINEMENT,
    drift.DRIFT,
    axis.AXIS,
    axis.ALIGNED,
    states.STATES,
    outliers.OUTLIERS,
    stuck.STUCK,
    in_view.IN_VIEW,
    camera.PIXELS,
    camera.BLUR,
)
