"""A marker table, against its filter written by hand. Parquet's quick scan hides no overhead."""

from collections.abc import Iterator

from .. import data, report, two_roles
from ..options import Options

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


def measure(options: Options) -> Iterator[report.Row]:
    rows = options.scaled(10_000_000)
    file = data.parquet(options.data / "marker.parquet", COLUMNS, rows)
    return two_roles.compare(
        options,
        f"A marker table of {rows:,} rows",
        setup=data.external("memos", file) + RULES,
        query=QUERY,
        peer="by hand",
        peers_query=BY_HAND,
        at_most=1.10,
    )
