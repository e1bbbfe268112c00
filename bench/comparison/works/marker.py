"""A marker table, against its filter written by hand. Parquet's quick scan hides no overhead."""

from collections.abc import Iterator
from functools import partial

from .. import client, cordon, data, report
from ..options import Options
from ..timing import CORDON, race

PUBLIC = 1 << 63
COLUMNS = f"""n AS id, n * 37 % 10000 AS amount,
    CAST(CASE WHEN n % 50 = 0 THEN {PUBLIC} ELSE 1 << CAST(hash(n) % 8 AS INT) END AS DECIMAL(20,0))
    AS exa_row_roles"""
RULES = """
    GRANT SELECT ON memos TO analyst;
    EXECUTE SCRIPT ADD_RLS_ROLE('sales', 1);
    EXECUTE SCRIPT ADD_RLS_ROLE('support', 3);
    EXECUTE SCRIPT ASSIGN_ROLES_TO_USER('analyst', ARRAY('sales', 'support'));"""
QUERY = "SELECT count(*), sum(amount) FROM memos"
BY_HAND = f"{QUERY} WHERE (CAST(exa_row_roles AS BIGINT UNSIGNED) & {PUBLIC | 0b101}) <> 0"
PEER = "by hand"


def measure(options: Options) -> Iterator[report.Row]:
    rows = options.scaled(10_000_000)
    file = data.parquet(options.data / "marker.parquet", COLUMNS, rows)
    with (
        cordon.serve_new(options, data.external("memos", file) + RULES) as server,
        server.login().connect() as analyst,
        server.login("keeper").connect() as keeper,
    ):
        sides = {CORDON: partial(client.ask, analyst, QUERY), PEER: partial(client.ask, keeper, BY_HAND)}
        times = race(sides, options.runs)
        work = f"A marker table of {rows:,} rows"
        yield report.compared(work, times[CORDON], PEER, times[PEER], at_most=1.10)
        yield server.memory_row(work)
