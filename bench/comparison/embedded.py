"""DataFusion and DuckDB, which run in this process. Each reads Parquet files through plain views."""

from collections.abc import Callable, Iterable
from pathlib import Path

import datafusion
import duckdb
import pyarrow

from .data import literal
from .process import Failure
from .timing import Answer, timed

Engine = Callable[[str], Answer]


def open_datafusion(files: dict[str, Path], views: dict[str, str]) -> Engine:
    # By default 0.06 + 0.01 is a float below 0.07, and query 6 gets a wrong answer.
    config = datafusion.SessionConfig().set("datafusion.sql_parser.parse_float_as_decimal", "true")
    context = datafusion.SessionContext(config)
    for table, path in files.items():
        context.register_parquet(f"raw_{table}" if table in views else table, str(path))
    for table, query in views.items():
        context.sql(f"CREATE VIEW {table} AS {query}")
    return engine("DataFusion", lambda sql: context.sql(sql).collect())


def open_duckdb(files: dict[str, Path], views: dict[str, str]) -> Engine:
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    for table, path in files.items():
        name = f"raw_{table}" if table in views else table
        connection.execute(f"CREATE VIEW {name} AS SELECT * FROM read_parquet({literal(path)})")
    for table, query in views.items():
        connection.execute(f"CREATE VIEW {table} AS {query}")
    return engine("DuckDB", lambda sql: connection.sql(sql).to_arrow_table().to_batches())


def engine(name: str, collect: Callable[[str], Iterable[pyarrow.RecordBatch]]) -> Engine:
    def ask(sql: str) -> Answer:
        try:
            seconds, batches = timed(lambda: collect(sql))
        except Exception as error:  # DataFusion raises nothing narrower.
            raise Failure(f"{name}: {error}") from error
        columns = ([column.to_pylist() for column in batch.columns] for batch in batches)
        return Answer(seconds, [row for batch in columns for row in zip(*batch, strict=True)])

    return ask
