"""The work of bench/sealing. Both sides use raw keys, so that no password hashing is timed."""

import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import sqlcipher3

RUNS = 7
COMMITS = 20_000
GRANTS = 10_000
LOOKUPS = 2_000
TABLE = "CREATE TABLE t (id BIGINT PRIMARY KEY, amount BIGINT, note TEXT);"
ROW = "n, n % 1000, n || '" + "x" * 83 + "'"
SEAL = "ALTER TABLE t ENABLE ENCRYPTION;"
SCAN = "SELECT count(*), sum(amount), sum(length(note)) FROM t;"


class Database:
    """Each call is a new process, so no scan finds rows that are decrypted already."""

    def __init__(self, binary: str, folder: Path, name: str, setup: str) -> None:
        self.binary, self.path, self.key = binary, folder / f"{name}.db", folder / f"{name}.key"
        self.run(setup.replace("PUBLIC_KEY", keygen(binary, self.key)), login=False)

    def run(self, script: str, login: bool = True) -> str:
        command = [self.binary, "sql", str(self.path), "--format", "csv"]
        command += ["--key-file", str(self.key)] if login else []
        done = subprocess.run(command, input=script, text=True, capture_output=True, check=False)
        if done.returncode:
            sys.exit(done.stderr)
        return done.stdout

    def seconds(self, script: str) -> float:
        return statistics.median(timed(lambda: self.run(script)) for _ in range(RUNS))

    def megabytes(self) -> float:
        return self.path.stat().st_size / 1e6

    def lookup_microseconds(self, rows: int) -> float:
        keys = random.Random(1).sample(range(1, rows + 1), LOOKUPS)
        return (
            self.seconds("".join(f"SELECT note FROM t WHERE id = {key};\n" for key in keys)) / LOOKUPS * 1e6
        )


def keygen(binary: str, path: Path) -> str:
    return subprocess.check_output([binary, "keygen", path], text=True).strip()


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def fill(first: int, last: int) -> str:
    return f"INSERT INTO t SELECT {ROW} FROM generate_series({first}, {last}) n;\n"


def in_sqlcipher(path: Path, *statements: str) -> list[tuple[int, ...]]:
    with closing(sqlcipher3.connect(str(path), isolation_level=None)) as connection:
        connection.execute(f"PRAGMA key = \"x'{'ab' * 32}'\"")
        return [connection.execute(sql).fetchall() for sql in statements][-1]


def main(binary: str, rows: int, folder: Path) -> None:
    admin = "ALTER ROLE admin KEY 'PUBLIC_KEY';"

    def sealed(name: str, filling: str) -> Database:
        return Database(binary, folder, name, admin + TABLE + SEAL + filling)

    bulk, peer = sealed("bulk", fill(1, rows)), folder / "sqlcipher.db"
    series = f"WITH s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < {rows})"
    in_sqlcipher(peer, TABLE, f"{series} INSERT INTO t SELECT {ROW} FROM s")
    if bulk.run(SCAN).split()[-1] != ",".join(map(str, in_sqlcipher(peer, SCAN)[0])):
        sys.exit("the two scans disagree")
    pairs = [(timed(lambda: bulk.run(SCAN)), timed(lambda: in_sqlcipher(peer, SCAN))) for _ in range(RUNS)]
    own, theirs = map(statistics.median, zip(*pairs, strict=True))
    size = peer.stat().st_size / 1e6
    print(f"scan: {own:.3f} s, SQLCipher {theirs:.3f} s, ratio {own / theirs:.2f}")
    print(f"file: {bulk.megabytes():.0f} MB, SQLCipher {size:.0f} MB, ratio {bulk.megabytes() / size:.2f}")

    single = sealed("single", "".join(fill(n, n) for n in range(1, COMMITS + 1)))
    batch = sealed("batch", fill(1, COMMITS))
    scan, size = single.seconds(SCAN) / batch.seconds(SCAN), single.megabytes() / batch.megabytes()
    print(f"{COMMITS} one-row commits, against one commit: scan {scan:.2f}, file {size:.2f}")

    # Each block of rows goes to the roles that the bits of its number name, so no two have the same grants.
    # Those come before admin's key, so that the table is sealed once and not after each.
    block = f"((rowid - 1) / {rows // GRANTS} + 1)"
    grants = "".join(
        f"CREATE USER u{bit} KEY '{keygen(binary, folder / f'u{bit}')}';"
        f"GRANT SELECT ON t TO u{bit} WHERE ({block} & {1 << bit}) <> 0;"
        for bit in range(GRANTS.bit_length())
    )
    setup = f"{TABLE} {fill(1, rows)} ALTER TABLE t ENABLE ROW LEVEL SECURITY; {grants}"
    granted = Database(binary, folder, "granted", setup + admin)
    scan, login = granted.seconds(SCAN), granted.seconds("SELECT 1")
    another = timed(lambda: granted.run("GRANT SELECT ON t TO u1 WHERE rowid = 1"))
    print(f"{GRANTS} different row grants, against none: scan {scan / own:.2f}", end=", ")
    print(
        f"file {granted.megabytes() / bulk.megabytes():.2f}; a login {login:.2f} s, a grant {another:.2f} s"
    )

    small = bulk.lookup_microseconds(rows)
    bulk.run("".join(fill(part * rows + 1, (part + 1) * rows) for part in range(1, 10)))
    large = bulk.lookup_microseconds(10 * rows)
    print(f"lookup and planning: {small:.0f} us, at ten times the size {large:.0f} us")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], int(sys.argv[2]), Path(scratch))
