"""The diagnostics of a run's fits, from what was recorded of them."""

from collections.abc import Iterator

from prwv_infer.assessment.checking.kinds import MSD_FACTOR
from prwv_infer.findings import Affects, Diagnostic, quoted
from prwv_infer.results.fits import HEADLINE, Fits, Verdict


def of_fits(fits: Fits, measured: bool) -> Iterator[Diagnostic]:
    """If the cells were `measured` too, it is reproducing those values that decides which fitted ones can be quoted."""
    causes: dict[tuple[str, str], list[str]] = {}
    for each in fits.failures:
        name = " / ".join(filter(None, (each.condition, each.replicate, each.model)))
        causes.setdefault((each.stage, each.error), []).append(name or "the data")
    for (stage, error), names in causes.items():
        yield Diagnostic("fit_failed", Affects.ANSWER, numbers={"stage": stage, "error": error, "fits": names})
    for fit in (fit for fit in fits.summaries if not fit.converged):
        problems = quoted(f"{fit.model}: {'; '.join(fit.problems)}.")
        yield Diagnostic("not_converged", Affects.ANSWER, fit.condition, {"model": fit.model}, problems)
    for verdict in (each for each in fits.verdicts if not each.still):
        yield from _of_verdict(verdict, fits.quoted(verdict).notes, Affects.NOTHING if measured else Affects.FIT)


def _of_verdict(verdict: Verdict, notes: tuple[str, ...], of_misses: Affects) -> Iterator[Diagnostic]:
    name, checks = verdict.condition, verdict.headline_checks
    misses = tuple(each for each in verdict.warnings if each.kind in ("misfit", "msd_miss", "miss"))
    if checks is None:
        yield Diagnostic("unchecked", Affects.FIT, name)
    elif checks.msd_miss > MSD_FACTOR:
        yield Diagnostic("msd_missed", of_misses, name, {"factor": float(checks.msd_miss)}, misses)
    elif checks._failed:
        yield Diagnostic("checks_failed", of_misses, name, details=misses)
    leading = dict.fromkeys(text for key, text in verdict.flags.items() if key in (*HEADLINE, "tau_p"))
    evidence = {
        ("not_reproduced", Affects.FIT): [each for each in verdict.of_kind("reproduction") if each.answer is False],
        ("long_jumps", Affects.FIT): verdict.of_kind("jumps"),
        ("prior_sensitive" if verdict.comparison.resolved else "unresolved", Affects.FIT): quoted(*leading),
        ("approximate", Affects.NOTHING): verdict.of_kind("approximate"),
        ("ranking_in_doubt", Affects.NOTHING): [each for each in verdict.warnings if each.kind == "sway"],
        ("other_priors", Affects.NOTHING): quoted(*(text for text in verdict.flags.values() if text not in leading)),
        ("fit_notes", Affects.NOTHING): quoted(*notes),
    }
    for (code, affects), details in evidence.items():
        if details:
            yield Diagnostic(code, affects, name, details=tuple(details))
