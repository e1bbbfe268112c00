"""Runs the chosen works. The status is 1 if one fails or its answers differ, but not for a missed target."""

import os
import signal
import sys
import time

import psycopg

from . import options, report
from .process import Failure
from .works import catalog, disclosure, importing, lookup, marker, stored, tpch

WORKS = {
    "tpch": tpch.measure_governed,
    "tpch-bare": tpch.measure_bare,
    "cluster": tpch.measure_cluster,
    "lookup": lookup.measure,
    "marker": marker.measure,
    "disclosure": disclosure.measure,
    "stored": stored.measure,
    "import": importing.measure,
    "catalog": catalog.measure,
}


def main() -> int:
    chosen = options.parse(list(WORKS))
    # Unwinding is what stops the servers.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    cores = len(os.sched_getaffinity(0))
    report.line(f"Scale {chosen.scale:g}, on {cores} cores. Each time is the median of {chosen.runs}.")
    rows: list[report.Row] = []
    for name in chosen.works:
        report.line(f"\n## {name}\n")
        start, first = time.monotonic(), len(rows)
        try:
            for row in WORKS[name](chosen):
                rows.append(row)
        except (Failure, psycopg.Error) as error:
            report.progress(f"{name} failed: {error}")
            rows.append(report.Row(name, holds=report.FAILED))
        report.table(rows[first:])
        report.progress(f"{name} took {time.monotonic() - start:.0f} s")
    if len(chosen.works) > 1:
        report.line("\n## All targets\n")
        report.table(rows)
    return int(any(row.holds == report.FAILED for row in rows))


try:
    sys.exit(main())
except KeyboardInterrupt:
    sys.exit(130)
