"""A grouped sum under disclosure constraints, against the same query for the table's owner."""

from collections.abc import Iterator

from .. import data, report, two_roles
from ..options import Options

# Every group passes the threshold, so both roles get the same rows.
COLUMNS = "n AS id, n * 7919 % 1000 AS shop, n * 37 % 10007 AS amount"
RULES = """
    ALTER TABLE sales OWNER TO keeper;
    GRANT SELECT PLAINTEXT_AFTER_GROUP_BY(shop),
        SELECT PLAINTEXT_AFTER_AGGREGATE(amount) ON sales TO analyst;"""
QUERY = "SELECT shop, sum(amount) FROM sales GROUP BY shop"


def measure(options: Options) -> Iterator[report.Row]:
    rows = options.scaled(6_000_000)
    file = data.parquet(options.data / "disclosure.parquet", COLUMNS, rows)
    return two_roles.compare(
        options,
        f"A grouped sum of {rows:,} rows under disclosure constraints",
        setup=data.external("sales", file) + RULES,
        query=QUERY,
        peer="the owner",
        peers_query=QUERY,
        at_most=1.5,
    )
