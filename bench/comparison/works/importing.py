"""`cordon import` of a CSV file, against sqlite3's `.import`. Each makes its own table."""

import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .. import cordon, data, process, report, sqlite
from ..options import Options
from ..timing import CORDON, medians, require_equal, timed

# TPC-H's lineitem is 1 GB of CSV at this scale.
GIGABYTE = 1.31
MEMORY_LIMIT = 500e6
CHECK = """SELECT count(*), sum(CAST(l_partkey AS BIGINT)), sum(CAST(round(l_extendedprice * 100) AS BIGINT)),
    max(l_shipdate), sum(length(l_comment)) FROM t"""


def measure(options: Options) -> Iterator[report.Row]:
    generate = data.tpchgen("csv", GIGABYTE * options.scale, "--tables=lineitem", "--output-dir")
    file = data.kept(options.data / "import", lambda new: process.run([*generate, new])) / "lineitem.csv"
    warm(file)
    with tempfile.TemporaryDirectory(dir=options.data) as folder:
        ours, theirs = Path(folder, CORDON, "t.db"), Path(folder, sqlite.NAME, "t.db")
        commands: dict[str, process.Command] = {CORDON: [options.binary, "import", ours, "t", file]}
        if "sqlite" in options.peers:
            commands[sqlite.NAME] = sqlite.command(theirs, f'.import "{file}" t')
        peaks = dict.fromkeys(commands, 0)

        def load(name: str) -> float:
            shutil.rmtree(Path(folder, name), ignore_errors=True)
            Path(folder, name).mkdir()
            seconds, peak = timed(lambda: process.peak_bytes(commands[name]))
            peaks[name] = max(peaks[name], peak)
            return seconds

        times = medians({name: partial(load, name) for name in commands}, options.runs)
        if sqlite.NAME in commands:
            imported = process.csv_rows(cordon.sql(options, ours, CHECK))[1:]
            require_equal(imported, sqlite.ask(theirs, CHECK).rows, sqlite.NAME)

    work = f"Importing {report.megabytes(file.stat().st_size)} of CSV"
    yield report.compared(work, times[CORDON], sqlite.NAME, times.get(sqlite.NAME), at_most=1)
    peak = peaks[CORDON]
    row = report.compared(
        f"{work}: peak memory", peak, sqlite.NAME, peaks.get(sqlite.NAME), unit=report.megabytes
    )
    row.target, row.holds = f"under {report.megabytes(MEMORY_LIMIT)}", report.verdict(peak < MEMORY_LIMIT)
    yield row


def warm(file: Path) -> None:
    """Each import is a new process and a new file, so a warm-up could warm only the page cache."""
    with file.open("rb") as stream:
        while stream.read(1 << 20):
            pass
