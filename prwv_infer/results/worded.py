"""How the results of single calls are shown."""

from html import escape

import pandas as pd

from prwv_infer.words import for_stdout


class Worded:
    """A result that is shown as a table, its warnings and its sentences."""

    sentences: tuple[str, ...]
    warnings: tuple[str, ...]
    _FORMAT = "{:.3f}"

    def _shown(self) -> pd.DataFrame:
        raise NotImplementedError

    @property
    def text(self) -> str:
        """The warnings and the sentences as one paragraph."""
        return " ".join((*self.warnings, *self.sentences))

    def __repr__(self) -> str:
        table = self._shown().to_string(float_format=self._FORMAT.format)
        return for_stdout("\n".join([table, "", *self.warnings, *self.sentences]))

    def _repr_html_(self) -> str:
        warnings = "".join(f"<p><b>{escape(warning)}</b></p>" for warning in self.warnings)
        sentences = "".join(f"<p>{escape(sentence)}</p>" for sentence in self.sentences)
        return f"{warnings}{self._shown().to_html(float_format=self._FORMAT.format)}{sentences}"
