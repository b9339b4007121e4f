"""The chart of tail shapes against the lag."""

import pandas as pd
from matplotlib.axes import Axes

from prwv_infer.errors import InputError
from prwv_infer.report.figures import style


def tail_shape(ax: Axes, table: pd.DataFrame) -> pd.DataFrame:
    """The result of `tail_shape` as q, which unlike m and n stays finite for a Gaussian. Returns what it drew."""
    if not isinstance(table, pd.DataFrame) or "predicted_q" not in table:
        raise InputError("This figure needs the table that tail_shape returns.")
    # A larger m is a smaller q, so the ends of its interval change places.
    ends = {"": "", "_low": "_high", "_high": "_low"}
    drawn = table.filter(regex="^(lag|(predicted_)?q(_low|_high)?)$").assign(
        **{f"q_from_m{end}": 1 + 1 / (table[f"m{other}"] + 0.5) for end, other in ends.items()}
    )
    lag = drawn["lag"]
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ax.fill_between(lag, drawn["predicted_q_low"], drawn["predicted_q_high"], color=style.BLUE, alpha=0.22, linewidth=0)
    ax.plot(lag, drawn["predicted_q"], "_-", color=style.BLUE, label=f"{table.attrs.get('model', 'fit')}, 95% band")
    series = (
        ("q", "distances (Burr XII n)", style.INK, "o", 0.97),
        ("q_from_m", "components (Pearson VII m − ½)", style.RED, "s", 1.03),
    )
    for name, label, colour, marker, shift in series:
        ax.vlines(shift * lag, drawn[f"{name}_low"], drawn[f"{name}_high"], color=colour, linewidth=1)
        ax.plot(shift * lag, drawn[name], marker, color=colour, markersize=3.5, label=label)
    ax.set_xscale("log")
    style.finish(
        ax, style.with_unit("Lag", table.attrs.get("units", {}).get("lag", "")), "Tail index q (1 is Gaussian)"
    )
    style.legend(ax, "best")
    return drawn
