"""Markdown on standard output, and progress on standard error."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass

FAILED = "FAILED"
NOTHING = "-"


@dataclass
class Row:
    work: str
    cordon: str = NOTHING
    peer: str = NOTHING
    ratio: str = NOTHING
    target: str = NOTHING
    holds: str = NOTHING


def duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.2f} s"
    return f"{seconds * 1e3:.1f} ms" if seconds >= 0.01 else f"{seconds * 1e3:.2f} ms"


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def verdict(holds: bool) -> str:
    return "yes" if holds else "**no**"


def compared(
    work: str,
    ours: float,
    peer: str,
    theirs: float | None,
    *,
    at_most: float | None = None,
    at_least: float | None = None,
    unit: Callable[[float], str] = duration,
) -> Row:
    """`theirs` is None for a peer that was not chosen."""
    if theirs is None:
        return Row(work, unit(ours))
    ratio = ours / theirs
    row = Row(work, unit(ours), f"{unit(theirs)} ({peer})", f"{ratio:.3f}")
    if at_most is not None:
        row.target, row.holds = f"at most {at_most:.2f}", verdict(ratio <= at_most)
    if at_least is not None:
        row.target, row.holds = f"at least {at_least:.2f}", verdict(ratio >= at_least)
    return row


def line(text: str = "") -> None:
    print(text, flush=True)


def progress(text: str) -> None:
    print(f"({text})", file=sys.stderr, flush=True)


def cells(values: Iterable[str]) -> None:
    line(f"| {' | '.join(values)} |")


def header(names: list[str]) -> None:
    cells(names)
    line("|---" * len(names) + "|")


def table(rows: list[Row]) -> None:
    header(["Work", "Cordon", "Peer", "Ratio", "Target", "Holds"])
    for row in rows:
        cells(astuple(row))
