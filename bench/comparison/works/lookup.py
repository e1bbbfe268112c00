"""Prepared lookups by key under a tenant policy, against PostgreSQL's row security."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

from .. import cordon, data, postgres, process, report
from ..client import Login
from ..options import Options
from ..timing import CORDON, Rows, medians, require_equal

TENANTS, TENANT = 100, 7
SETTINGS = f"-c app.tenant={TENANT}"
SETUP = """
    CREATE TABLE accounts (id BIGINT PRIMARY KEY, tenant INT NOT NULL, balance BIGINT NOT NULL, name TEXT);
    INSERT INTO accounts SELECT n, n % {tenants}, n * 37 % 10000, 'account ' || n
        FROM generate_series(0, {rows} - 1) AS series(n);
    GRANT SELECT ON accounts TO analyst;
    ALTER TABLE accounts ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON accounts USING (tenant = CAST(current_setting('app.tenant') AS INT));"""
QUERY = "SELECT balance, name FROM accounts WHERE id = "


def measure(options: Options) -> Iterator[report.Row]:
    rows = options.scaled(500_000)
    setup = SETUP.format(tenants=TENANTS, rows=rows)
    database = data.kept(
        options.data / "lookup.db", lambda new: cordon.sql(options, new, cordon.USERS + setup)
    )
    # Every key is the tenant's, so that each lookup returns a row.
    script = f"\\set id random(0, {rows // TENANTS - 1}) * {TENANTS} + {TENANT}\n{QUERY}:id;\n"
    with ExitStack() as stack:
        server = stack.enter_context(cordon.serve(options, database))
        logins = {CORDON: server.login(settings=SETTINGS)}
        if "postgres" in options.peers:
            peer = postgres.serve(
                options.data / "lookup.postgres", lambda admin: admin.execute(setup), SETTINGS
            )
            logins[postgres.NAME] = stack.enter_context(peer)
            require_equal(sample(logins[CORDON]), sample(logins[postgres.NAME]), postgres.NAME)
        for login in logins.values():
            rate(login, script, 1)
        seconds = 3 if options.scale >= 1 else 1
        rates = medians(
            {name: partial(rate, login, script, seconds) for name, login in logins.items()}, options.runs
        )
        work = f"Prepared lookups in {rows:,} rows"
        theirs = rates.get(postgres.NAME)
        yield report.compared(
            work, rates[CORDON], postgres.NAME, theirs, at_least=0.5, unit="{:,.0f}/s".format
        )
        yield server.memory_row(work)


def sample(login: Login) -> Rows:
    """Looks up keys of every tenant, so that it also shows the policy to be in force."""
    with login.connect() as connection:
        rows = [
            row for key in range(2 * TENANTS) for row in connection.execute(f"{QUERY}%s", [key], prepare=True)
        ]
    if len(rows) != 2:
        raise process.Failure(f"the policy let {len(rows)} rows pass, and not 2")
    return rows


def rate(login: Login, script: str, seconds: int) -> float:
    flags = ["-M", "prepared", "-c", "2", "--no-vacuum", f"--time={seconds}", "--file=-"]
    printed = process.run([postgres.program("pgbench"), *flags, login.conninfo()], script)
    found = re.search(r"^tps = ([\d.]+)", printed, re.MULTILINE)
    if not found:
        raise process.Failure(f"pgbench gave no rate: {printed}")
    return float(found[1])
