"""A grouped sum under disclosure constraints, against the same query for the table's owner."""

from collections.abc import Iterator
from functools import partial

from .. import client, cordon, data, report
from ..options import Options
from ..timing import CORDON, race

# Every group passes the threshold, so both roles get the same rows.
COLUMNS = "n AS id, n * 7919 % 1000 AS shop, n * 37 % 10007 AS amount"
RULES = """
    ALTER TABLE sales OWNER TO keeper;
    GRANT SELECT PLAINTEXT_AFTER_GROUP_BY(shop),
        SELECT PLAINTEXT_AFTER_AGGREGATE(amount) ON sales TO analyst;"""
QUERY = "SELECT shop, sum(amount) FROM sales GROUP BY shop"
PEER = "the owner"


def measure(options: Options) -> Iterator[report.Row]:
    rows = options.scaled(6_000_000)
    file = data.parquet(options.data / "disclosure.parquet", COLUMNS, rows)
    with (
        cordon.serve_new(options, data.external("sales", file) + RULES) as server,
        server.login().connect() as analyst,
        server.login("keeper").connect() as keeper,
    ):
        sides = {CORDON: partial(client.ask, analyst, QUERY), PEER: partial(client.ask, keeper, QUERY)}
        times = race(sides, options.runs)
        work = f"A grouped sum of {rows:,} rows under disclosure constraints"
        yield report.compared(work, times[CORDON], PEER, times[PEER], at_most=1.5)
        yield server.memory_row(work)
