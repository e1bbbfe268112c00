"""Times the sides in turns, so that a change in the machine's load falls on all of them."""

import math
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar

from .process import Failure

T = TypeVar("T")
Rows = Sequence[tuple[Any, ...]]
CORDON = "Cordon"


class Answer(NamedTuple):
    seconds: float
    rows: Rows


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def medians(sides: Mapping[str, Callable[[], float]], runs: int) -> dict[str, float]:
    turns = [{name: side() for name, side in sides.items()} for _ in range(runs)]
    return {name: statistics.median(turn[name] for turn in turns) for name in sides}


def race(sides: Mapping[str, Callable[[], Answer]], runs: int) -> dict[str, float]:
    """The median seconds of each side. Every answer must equal Cordon's in the warm-up."""
    expected = sides[CORDON]().rows

    def checked(name: str) -> Callable[[], float]:
        def seconds() -> float:
            answer = sides[name]()
            require_equal(expected, answer.rows, name)
            return answer.seconds

        return seconds

    for name in sides:
        if name != CORDON:
            checked(name)()
    return medians({name: checked(name) for name in sides}, runs)


def require_equal(ours: Rows, theirs: Rows, peer: str) -> None:
    """Ignores the order, since engines break ties differently."""
    if len(ours) != len(theirs):
        raise Failure(f"Cordon gave {len(ours)} rows, and {peer} {len(theirs)}")
    for left, right in zip(sorted(ours, key=sort_key), sorted(theirs, key=sort_key), strict=True):
        if len(left) != len(right) or not all(map(same, left, right)):
            raise Failure(f"Cordon gave {left} where {peer} gave {right}")


def is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal)


def sort_key(row: tuple[Any, ...]) -> tuple[list[str], list[float]]:
    return [str(v) for v in row if not is_number(v)], [float(v) for v in row if is_number(v)]


def same(left: Any, right: Any) -> bool:
    if left == right:
        return True
    if not (is_number(left) and is_number(right)) or isinstance(left, int) and isinstance(right, int):
        return False
    # Engines keep different numbers of places in a quotient, six at the least.
    return math.isclose(left, right, rel_tol=1e-12, abs_tol=2e-6)
