"""Words, which are made last. Importing this makes the wording of every kind of finding known to `say`."""

from prwv_infer.report.sentences import checks, contrasts, designs, direction, measured, recipe, verdicts  # noqa: F401
