"""An aggregate over a stored table, the first time and again, against sqlite3."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial

from .. import client, cordon, data, report, sqlite
from ..options import Options
from ..timing import CORDON, Answer, race, require_equal

SETUP = """
    CREATE TABLE sales (id BIGINT, region TEXT, quantity INT, amount BIGINT, note TEXT);
    INSERT INTO sales
        SELECT value, 'region ' || (value % 7), value % 50, value * 37 % 10007, 'sale number ' || value
        FROM generate_series(1, {rows});"""
QUERIES = {
    # sqlite3 sorts in order to group, which alone would flatter Cordon.
    "summing": "SELECT count(*), sum(quantity), sum(amount) FROM sales",
    "grouping": "SELECT region, count(*), sum(quantity), sum(amount) FROM sales GROUP BY region",
}


def measure(options: Options) -> Iterator[report.Row]:
    for name, query in QUERIES.items():
        yield from measure_query(options, name, query)


def measure_query(options: Options, name: str, query: str) -> Iterator[report.Row]:
    rows = options.scaled(6_000_000)
    setup = SETUP.format(rows=rows)
    script = f"{cordon.USERS} {setup} GRANT SELECT ON sales TO analyst;"
    database = data.kept(options.data / "stored.db", lambda new: cordon.sql(options, new, script))
    repeats, peaks = [], []

    def first_query() -> Answer:
        """Each run has a new server, so that its first query finds no decoded column."""
        with cordon.serve(options, database) as server, server.login().connect() as analyst:
            first, repeat = client.ask(analyst, query), client.ask(analyst, query)
            peaks.append(server.peak_bytes())
        require_equal(first.rows, repeat.rows, "its repeat")
        repeats.append(repeat.seconds)
        return first

    sides: dict[str, Callable[[], Answer]] = {CORDON: first_query}
    if "sqlite" in options.peers:
        peer = data.kept(options.data / "stored.sqlite", lambda new: sqlite.ask(new, setup))
        sides[sqlite.NAME] = partial(sqlite.ask, peer, query)
    times = race(sides, options.runs)
    work, theirs = f"{name.capitalize()} {rows:,} stored rows", times.get(sqlite.NAME)
    repeat = statistics.median(repeats[1:])
    yield report.compared(f"{work}: first query", times[CORDON], sqlite.NAME, theirs, at_most=1)
    yield report.compared(f"{work}: a repeat", repeat, sqlite.NAME, theirs, at_most=0.2)
    yield report.compared(f"{work}: a repeat", repeat, "the first query", times[CORDON])
    yield report.Row(f"{work}: the server's peak memory", report.megabytes(max(peaks)))
