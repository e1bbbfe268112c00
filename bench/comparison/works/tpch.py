"""TPC-H through the server, with and without rules, and on a cluster."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import psycopg

from .. import client, cordon, data, embedded, postgres, report, tpch_data, tpch_queries, tpch_rules
from ..options import Options
from ..process import Failure
from ..report import Row
from ..timing import CORDON, race

DATAFUSION = "DataFusion"
ALONE = "one server"
SLOWEST_QUERY = 1.5


def measure_governed(options: Options) -> Iterator[Row]:
    return measure(options, "TPC-H under the rules", governed=True, target=1.10)


def measure_bare(options: Options) -> Iterator[Row]:
    return measure(options, "TPC-H with no rule", governed=False, target=1.03)


def measure(options: Options, work: str, governed: bool, target: float) -> Iterator[Row]:
    texts, files = tpch_queries.load(options.scale), tpch_data.files(options)
    views = tpch_rules.as_views(files) if governed else {}
    with ExitStack() as stack:
        server = stack.enter_context(cordon.serve_new(options, tables(files, governed)))
        engines: dict[str, embedded.Engine] = {
            CORDON: partial(client.ask, stack.enter_context(server.login().connect()))
        }
        if "datafusion" in options.peers:
            engines[DATAFUSION] = embedded.open_datafusion(files, views)
        if governed and "duckdb" in options.peers:
            engines["DuckDB"] = embedded.open_duckdb(files, views)
        if governed and "postgres" in options.peers:
            load = partial(tpch_data.load_postgres, files)
            login = stack.enter_context(postgres.serve(options.data / "tpch.postgres", load))
            engines[postgres.NAME] = partial(client.ask, stack.enter_context(login.connect()))

        times = time_queries(engines, {number: texts[number] for number in options.queries}, options.runs)
        yield from summary(work, times, options.queries, target, SLOWEST_QUERY if governed else None)
        yield server.memory_row(work)


def measure_cluster(options: Options) -> Iterator[Row]:
    """Two executors share the cores that the single server has to itself, so the ratio is the overhead."""
    texts, script = tpch_queries.load(options.scale), tables(tpch_data.files(options), governed=True)
    command, tasks = options.binary.with_name("cordon-cluster"), max(1, len(os.sched_getaffinity(0)) // 2)
    if not command.exists():
        report.progress("there is no cordon-cluster beside cordon: build with --features cluster")
        return
    with ExitStack() as stack:
        scheduler = f"{client.HOST}:{stack.enter_context(cordon.listen([command, 'scheduler'])).port}"
        for _ in range(2):
            flags = [f"--scheduler={scheduler}", f"--tasks={tasks}"]
            stack.enter_context(cordon.listen([command, "executor", *flags], quiet=True))
        engines: dict[str, embedded.Engine] = {}
        for name, flags in {CORDON: [f"--cluster={scheduler}"], ALONE: []}.items():
            server = stack.enter_context(cordon.serve_new(options, script, *flags))
            engines[name] = partial(client.ask, stack.enter_context(server.login().connect()))
        times = time_queries(engines, {number: texts[number] for number in options.queries}, options.runs)
        yield from summary("TPC-H under the rules, on a cluster", times, options.queries)
        trivial = race(
            {name: partial(ask, "SELECT count(*) FROM region") for name, ask in engines.items()}, 15
        )
        yield report.compared("A trivial query on a cluster", trivial[CORDON], ALONE, trivial[ALONE])


def tables(files: dict[str, Path], governed: bool) -> str:
    script = "".join(data.external(table, path) for table, path in files.items())
    script += "GRANT SELECT ON ALL TABLES IN SCHEMA public TO analyst;"
    return script + (tpch_rules.for_cordon() if governed else "")


def time_queries(
    engines: dict[str, embedded.Engine], queries: dict[int, str], runs: int
) -> dict[int, dict[str, float]]:
    """Prints a row for each query, and leaves out those that fail."""
    peers = [name for name in engines if name != CORDON]
    report.header(["Query", *engines, *(f"Ratio to {peer}" for peer in peers)])
    times = {}
    for number, sql in queries.items():
        try:
            taken = times[number] = race({name: partial(ask, sql) for name, ask in engines.items()}, runs)
        except (Failure, psycopg.Error) as error:
            report.cells([str(number), report.FAILED, *[report.NOTHING] * 2 * len(peers)])
            report.progress(f"query {number} failed: {error}")
            continue
        ratios = (f"{taken[CORDON] / taken[peer]:.2f}" for peer in peers)
        report.cells([str(number), *map(report.duration, taken.values()), *ratios])
    report.line()
    return times


def summary(
    work: str,
    times: dict[int, dict[str, float]],
    queries: list[int],
    target: float | None = None,
    slowest: float | None = None,
) -> Iterator[Row]:
    yield from (
        Row(f"{work}: query {number}", holds=report.FAILED) for number in queries if number not in times
    )
    if not times:
        return
    means = {name: geometric_mean(t[name] for t in times.values()) for name in next(iter(times.values()))}
    ours, base = means.pop(CORDON), means.pop(DATAFUSION, None)
    title = f"{work}: geometric mean of {len(times)} queries"
    if base or not means:
        yield report.compared(title, ours, DATAFUSION, base, at_most=target)
    if base:
        number, worst = max(times.items(), key=lambda item: item[1][CORDON] / item[1][DATAFUSION])
        label = f"{work}: the worst ratio, query {number}"
        yield report.compared(label, worst[CORDON], DATAFUSION, worst[DATAFUSION], at_most=slowest)
    for peer, mean in means.items():
        label = f"{peer}, {mean / base:.2f} of {DATAFUSION}" if base else peer
        yield report.compared(title, ours, label, mean)
