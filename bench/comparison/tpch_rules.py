"""One set of rules for TPC-H, as each engine states it."""

from pathlib import Path

import pyarrow.parquet

FILTERS = {
    "lineitem": "l_shipmode <> 'RAIL'",
    "orders": "o_orderpriority NOT LIKE '5%'",
    "customer": "c_nationkey IN (SELECT n_nationkey FROM nation WHERE n_regionkey <> 0)",
}
# For each table the column, Cordon's mask, and the same in plain SQL.
MASKS = {
    "customer": (
        "c_phone",
        "mask_show_first(c_phone, 2)",
        "rpad(left(c_phone, 2), CAST(length(c_phone) AS INT), '*')",
    ),
    "supplier": (
        "s_acctbal",
        "mask_bucket(s_acctbal, 100)",
        "CAST(floor(s_acctbal / 100) * 100 AS DECIMAL(15,2))",
    ),
}


def for_cordon() -> str:
    filters = [f"CREATE ROW FILTER visible ON {table} USING ({rule});" for table, rule in FILTERS.items()]
    masks = [f"CREATE MASK blurred ON {table} ({m[0]}) USING ({m[1]});" for table, m in MASKS.items()]
    return "\n".join(filters + masks)


def as_views(files: dict[str, Path]) -> dict[str, str]:
    return {
        table: f"SELECT {masked_columns(table, files[table])} FROM raw_{table}"
        + (f" WHERE {FILTERS[table]}" if table in FILTERS else "")
        for table in FILTERS | MASKS
    }


def for_postgres(files: dict[str, Path]) -> str:
    """PostgreSQL has no masks, so views that come first in the role's path stand for them."""
    script = "CREATE SCHEMA masked; ALTER ROLE analyst SET search_path = masked, public;"
    for table, rule in FILTERS.items():
        script += f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY;"
        script += f"CREATE POLICY visible ON {table} USING ({rule});"
    for table in MASKS:
        query = f"SELECT {masked_columns(table, files[table])} FROM public.{table}"
        script += f"CREATE VIEW masked.{table} WITH (security_invoker = true) AS {query};"
    script += "GRANT USAGE ON SCHEMA masked TO analyst;"
    return script + "GRANT SELECT ON ALL TABLES IN SCHEMA public, masked TO analyst;"


def masked_columns(table: str, file: Path) -> str:
    column, _, mask = MASKS.get(table, (None, None, None))
    names = pyarrow.parquet.read_schema(file).names
    return ", ".join(f"{mask} AS {name}" if name == column else name for name in names)
