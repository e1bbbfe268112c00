"""Start-up and planning with very many roles and rules, against the same with ten."""

import itertools
import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import psycopg

from .. import client, cordon, data, process, report
from ..options import Options
from ..timing import CORDON, Answer, race, timed

FEW, TABLES = 10, 10
PEER = f"with {FEW}"
QUERY = "SELECT id, tenant FROM t0 WHERE id < "
# These times are short, so they can afford more runs.
STARTS, PLANS = 3, 30


def measure(options: Options) -> Iterator[report.Row]:
    many = options.scaled(10_000)
    large, small = database(options, many), database(options, FEW)
    work = f"{many:,} roles and {many:,} rules"

    sides = {CORDON: partial(start, options, large), PEER: partial(start, options, small)}
    times = race(sides, STARTS * options.runs)
    yield report.compared(f"{work}: start-up", times[CORDON], PEER, times[PEER], at_most=2)

    with (
        cordon.serve(options, large) as server,
        cordon.serve(options, small) as peer,
        server.login().connect() as ours,
        peer.login().connect() as theirs,
    ):
        bounds = itertools.count(100)
        times = race({CORDON: partial(plan, ours, bounds), PEER: partial(plan, theirs, bounds)}, options.runs)
        yield report.compared(f"{work}: planning", times[CORDON], PEER, times[PEER], at_most=2)
        label = f"{work}: the server's peak memory"
        yield report.compared(label, server.peak_bytes(), PEER, peer.peak_bytes(), unit=report.megabytes)


def database(options: Options, count: int) -> Path:
    """Each role has one filter, on one of the tables. `analyst` is a member of the first role."""
    script = [cordon.USERS, "BEGIN;"]
    for table in range(TABLES):
        script.append(f"CREATE TABLE t{table} (id INT, tenant INT); GRANT SELECT ON t{table} TO PUBLIC;")
    script.append("INSERT INTO t0 VALUES (1, 0), (2, 1);")
    script += [f"CREATE ROLE r{n};" for n in range(count)]
    script += [f"CREATE ROW FILTER f{n} ON t{n % TABLES} TO r{n} USING (tenant = {n});" for n in range(count)]
    script.append("GRANT r0 TO analyst; COMMIT;")
    return data.kept(
        options.data / f"catalog-{count}.db", lambda new: cordon.sql(options, new, "\n".join(script))
    )


def start(options: Options, path: Path) -> Answer:
    """Lasts until a first answer under the rules, so that loading them late gains nothing."""
    seconds, text = timed(lambda: cordon.sql(options, path, f"{QUERY}100", "--as=analyst"))
    return Answer(seconds, process.csv_rows(text))


def plan(connection: psycopg.Connection, bounds: Iterator[int]) -> Answer:
    """Runs the query on two rows, since a role's EXPLAIN shows only the logical plan.

    No two texts are the same, so that no kept plan can answer.
    """
    answers = [client.ask(connection, f"{QUERY}{next(bounds)}") for _ in range(PLANS)]
    return Answer(statistics.median(answer.seconds for answer in answers), answers[0].rows)
