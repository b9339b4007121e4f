"""The models that a run was asked for, checked before any file is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from prwv_infer.errors import InputError
from prwv_infer.inference.summarised.fitting import MODELS as SUMMARY_MODELS
from prwv_infer.model import NAMED, TERMS, Model
from prwv_infer.running.jobs import options_by_model

DEFAULT_MODELS = ("prw", "prw-v", "full")
CORRECTIONS = ("interval", "flow", "stage", "pixels", "z-noise", "stuck", "drift", "in-view")
_NEVER_ADDED = ("outliers", "states", "axis")  # `without` accepts these too.
type Settings = dict[Model, dict[str, Any]]


@dataclass(frozen=True)
class FitOptions:
    """The arguments of `analyse` that bear only on the fits. `fitting` holds those that go to `fit`."""

    models: Sequence[str | Model] | None = None
    terms: Sequence[str] = ()
    without: Sequence[str] = ()
    fitting: Mapping[str, Any] = field(default_factory=dict)
    all_cells: bool = False

    def __post_init__(self) -> None:
        if unknown := [name for name in self.without if name not in (*CORRECTIONS, *_NEVER_ADDED)]:
            raise InputError(
                f'There is no correction "{unknown[0]}" to go without. Choose from {", ".join(CORRECTIONS)}.'
            )
        self.settings()

    @property
    def exact(self) -> bool:
        """Whether the models are fitted to the tracks themselves, and not to a summary."""
        return self.fitting.get("likelihood", "tracks") == "tracks"

    def settings(self, corrections: Sequence[str] = ()) -> Settings:
        """The models, with those of the terms and `corrections` that each can take, and their options of `fit`."""
        names = self.models if self.models is not None else self._defaults() if self.exact else SUMMARY_MODELS
        return model_settings(names, [*self.terms, *corrections], self.fitting)

    def _defaults(self) -> list[str]:
        """A value or a prior for a parameter that the default models lack asks for a model that has it."""
        priors = self.fitting.get("priors") or {}
        given = {name for name, value in {**self.fitting, **priors}.items() if value is not None}
        lacking = given - {name for model in DEFAULT_MODELS for name in NAMED[model].parameters}
        return [*DEFAULT_MODELS, *[name for name, model in NAMED.items() if lacking & set(model.parameters)][:1]]


def model_settings(names: Sequence[str | Model], terms: Sequence[str], options: Mapping[str, Any]) -> Settings:
    """The models with the terms that each can take, and each one's share of the options of `fit`."""
    models = [Model.named(name) for name in names]
    if unknown := [term for term in terms if term not in TERMS]:
        raise InputError(f'There is no term "{unknown[0]}" to add to a model. Choose from {", ".join(TERMS)}.')
    for term in (term for term in TERMS if term in terms):  # In this order, a term follows those that it needs.
        refusals = []
        for i, model in enumerate(models):
            try:
                models[i] = model.adding(term)
            except InputError as error:
                refusals.append(error)
        if models and len(refusals) == len(models):
            raise refusals[0]
    return options_by_model(models, options)
