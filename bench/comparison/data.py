"""Generated data, which is kept between runs. Delete a file or folder to have it made again."""

import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import duckdb

from . import process, report

TPCHGEN = Path(sys.executable).with_name("tpchgen-cli")


def kept(path: Path, make: Callable[[Path], object]) -> Path:
    """Makes `path` in a folder aside, so that an interrupted run leaves nothing that looks whole."""
    if not path.exists():
        report.progress(f"making {path.name}")
        aside = path.with_name(f"{path.name}.partial")
        shutil.rmtree(aside, ignore_errors=True)
        aside.mkdir()
        make(aside / path.name)
        # A database may have left its log beside it. The name that says "whole" moves last.
        for made in sorted(aside.iterdir(), reverse=True):
            made.rename(path.with_name(made.name))
        aside.rmdir()
    return path


def literal(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


def external(table: str, path: Path) -> str:
    return f"CREATE EXTERNAL TABLE {table} STORED AS PARQUET LOCATION {literal(path)};"


def parquet(path: Path, columns: str, rows: int) -> Path:
    """`columns` are expressions of the row's number, n."""
    query = f"SELECT {columns} FROM generate_series(1, {rows}) AS series(n)"
    return kept(path, lambda new: duckdb.execute(f"COPY ({query}) TO {literal(new)} (FORMAT parquet)"))


def tpchgen(kind: str, scale: float, *flags: str | Path) -> process.Command:
    return [TPCHGEN, kind, "--quiet", "--scale-factor", f"{scale:g}", *flags]
