"""Checks on an estimate that hold for any seed."""


def agrees(row, truth):
    """Whether the truth is within four standard errors. One 95% interval in twenty misses it by chance."""
    half = (row["high"] - row["low"]) / 2
    return (row["low"] - half < truth) & (truth < row["high"] + half)
