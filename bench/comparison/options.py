"""The command line."""

import argparse
import math
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

PEERS = ["datafusion", "duckdb", "postgres", "sqlite"]
QUERIES = [str(number) for number in range(1, 23)]


@dataclass(frozen=True)
class Options:
    binary: Path
    scale: float
    runs: int
    works: list[str]
    peers: list[str]
    queries: list[int]
    data: Path

    def scaled(self, count: int) -> int:
        return max(1, round(count * self.scale))


def parse(works: list[str]) -> Options:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cordon"
    parser = argparse.ArgumentParser(prog="bench/peers", description="Times Cordon beside its peers.")
    add = parser.add_argument
    add("cordon", metavar="CORDON", help="a release build")
    add(
        "--scale", type=float, default=1.0, metavar="S", help="multiplies the size of every work (default: 1)"
    )
    add("--runs", type=int, default=3, metavar="N", help="timed runs after the warm-up (default: 3)")
    add("--only", type=some_of(works), default=works, metavar="WORK,...", help=", ".join(works))
    add("--peers", type=some_of(PEERS), default=PEERS, metavar="NAME,...", help=", ".join(PEERS))
    add("--queries", type=some_of(QUERIES), default=QUERIES, metavar="1,5,9", help="of TPC-H's 22")
    add("--data", type=Path, default=cache / "peers", metavar="DIR", help="keeps data (default: %(default)s)")
    given = parser.parse_args()
    binary = shutil.which(given.cordon)
    if binary is None:
        parser.error(f"cannot run {given.cordon}")
    if not 0.01 <= given.scale < math.inf or given.runs < 1:
        parser.error("--scale must be at least 0.01, and --runs at least 1")
    data = given.data.resolve() / f"scale-{given.scale:g}"
    data.mkdir(parents=True, exist_ok=True)
    queries = [int(number) for number in given.queries]
    return Options(Path(binary).resolve(), given.scale, given.runs, given.only, given.peers, queries, data)


def some_of(known: list[str]) -> Callable[[str], list[str]]:
    def split(text: str) -> list[str]:
        names = list(dict.fromkeys(text.split(",")))
        for name in names:
            if name not in known:
                raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(known)}")
        return names

    return split
