"""TPC-H's tables, as Parquet files and in PostgreSQL."""

import io
from pathlib import Path

import psycopg
import pyarrow
import pyarrow.csv
import pyarrow.parquet

from . import data, process, tpch_rules
from .options import Options

KEYS = {
    "region": "r_regionkey",
    "nation": "n_nationkey",
    "supplier": "s_suppkey",
    "customer": "c_custkey",
    "part": "p_partkey",
    "partsupp": "ps_partkey, ps_suppkey",
    "orders": "o_orderkey",
    "lineitem": "l_orderkey, l_linenumber",
}
# The foreign keys and the two main dates.
INDEXES = [
    "nation (n_regionkey)",
    "supplier (s_nationkey)",
    "customer (c_nationkey)",
    "partsupp (ps_suppkey)",
    "orders (o_custkey)",
    "orders (o_orderdate)",
    "lineitem (l_partkey, l_suppkey)",
    "lineitem (l_suppkey)",
    "lineitem (l_shipdate)",
]
TYPES = {
    "int32": "INT",
    "int64": "BIGINT",
    "decimal128(15, 2)": "DECIMAL(15,2)",
    "date32[day]": "DATE",
    "string_view": "TEXT",
}


def files(options: Options) -> dict[str, Path]:
    folder = data.kept(
        options.data / "tpch",
        lambda new: process.run(data.tpchgen("parquet", options.scale, "--output-dir", new)),
    )
    return {table: folder / f"{table}.parquet" for table in KEYS}


def load_postgres(tables: dict[str, Path], admin: psycopg.Connection) -> None:
    for table, path in tables.items():
        file = pyarrow.parquet.ParquetFile(path)
        columns = ", ".join(f"{field.name} {TYPES[str(field.type)]} NOT NULL" for field in file.schema_arrow)
        # Arrow's CSV writer takes no string views.
        plain = pyarrow.schema(
            (f.name, "string" if f.type == "string_view" else f.type) for f in file.schema_arrow
        )
        with admin.transaction():
            admin.execute(f"CREATE TABLE {table} ({columns})")
            # FREEZE spares VACUUM from writing every page again.
            with admin.cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER, FREEZE)") as copy:
                for number, batch in enumerate(file.iter_batches()):
                    text = io.BytesIO()
                    pyarrow.csv.write_csv(
                        batch.cast(plain), text, pyarrow.csv.WriteOptions(include_header=number == 0)
                    )
                    copy.write(text.getvalue())
        # Below scale 1 the generator can give a part the same supplier twice.
        try:
            admin.execute(f"ALTER TABLE {table} ADD PRIMARY KEY ({KEYS[table]})")
        except psycopg.errors.UniqueViolation:
            admin.execute(f"CREATE INDEX ON {table} ({KEYS[table]})")
    for index in INDEXES:
        admin.execute(f"CREATE INDEX ON {index}")
    admin.execute(tpch_rules.for_postgres(tables))
