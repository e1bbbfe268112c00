"""Cordon's command and server."""

import os
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import process, report
from .client import HOST, PASSWORD, Login
from .options import Options

# No rule binds `keeper`, as none binds an owner.
USERS = f"CREATE USER analyst PASSWORD '{PASSWORD}'; CREATE USER keeper SUPERUSER PASSWORD '{PASSWORD}';"
# The peers may use most of the machine's memory, and the default of 2 GiB would refuse joins at scale 10.
MEMORY = f"--max-memory={os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGE_SIZE') * 3 // 4 >> 20}MiB"


@dataclass(frozen=True)
class Server:
    pid: int
    port: int

    def login(self, role: str = "analyst", settings: str = "") -> Login:
        return Login(self.port, "main", role, settings=settings)

    def peak_bytes(self) -> int:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024

    def memory_row(self, work: str) -> report.Row:
        return report.Row(f"{work}: the server's peak memory", report.megabytes(self.peak_bytes()))


def sql(options: Options, database: Path, script: str, *flags: str) -> str:
    return process.run([options.binary, "sql", database, "--format=csv", MEMORY, *flags], script)


def serve(options: Options, database: Path, *flags: str) -> AbstractContextManager[Server]:
    return listen([options.binary, "serve", database, MEMORY, *flags])


@contextmanager
def listen(command: process.Command, quiet: bool = False) -> Iterator[Server]:
    command = [*command, f"--listen={HOST}:0"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert server.stderr
            said = server.stderr.readline()
            listening = re.search(r"listening on \S+:(\d+)", said)
            if not listening:
                raise process.Failure(f"{command[0]} {command[1]} did not start: {said.strip()}")
            # A full pipe would stall the server.
            threading.Thread(
                target=list if quiet else sys.stderr.writelines, args=[server.stderr], daemon=True
            ).start()
            yield Server(server.pid, int(listening[1]))
        finally:
            server.terminate()
            try:
                server.wait(15)
            except subprocess.TimeoutExpired:
                server.kill()


@contextmanager
def serve_new(options: Options, script: str, *flags: str) -> Iterator[Server]:
    """Serves a database that holds no rows of its own, and so is not worth keeping."""
    with tempfile.TemporaryDirectory(dir=options.data) as folder:
        database = Path(folder) / "cordon.db"
        sql(options, database, USERS + script)
        with serve(options, database, *flags) as server:
            yield server
