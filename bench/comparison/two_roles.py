"""The analyst under its rules against a role that they spare, on one server."""

from collections.abc import Iterator
from functools import partial

from . import client, cordon, report
from .options import Options
from .timing import CORDON, race


def compare(
    options: Options, work: str, *, setup: str, query: str, peer: str, peers_query: str, at_most: float
) -> Iterator[report.Row]:
    with (
        cordon.serve_new(options, setup) as server,
        server.login().connect() as analyst,
        server.login("keeper").connect() as keeper,
    ):
        sides = {CORDON: partial(client.ask, analyst, query), peer: partial(client.ask, keeper, peers_query)}
        times = race(sides, options.runs)
        yield report.compared(work, times[CORDON], peer, times[peer], at_most=at_most)
        yield server.memory_row(work)
