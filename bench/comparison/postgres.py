"""A PostgreSQL of the benchmark's own, with default settings."""

import os
import pwd
import secrets
import shutil
import socket
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psycopg

from . import process, report
from .client import HOST, PASSWORD, Login

NAME = "PostgreSQL"


def program(name: str) -> Path:
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), key=lambda path: float(path.parts[-3]))
    if not found:
        raise process.Failure(f"there is no {name}: install Debian's postgresql")
    return found[-1]


def control(folder: Path, name: str, *arguments: str) -> None:
    """PostgreSQL refuses to run as root."""
    user: dict[str, Any] = {}
    if os.geteuid() == 0:
        account = pwd.getpwnam("postgres")
        user = {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}
        process.run(["chown", "-R", "postgres:", folder])
    process.run([program(name), "--pgdata=cluster", *arguments], cwd=folder, **user)


def free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def serve(kept: Path, load: Callable[[psycopg.Connection], object], settings: str = "") -> Iterator[Login]:
    """Gives `analyst`'s login. The cluster moves out of `kept` meanwhile: `postgres` may not reach it."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cordon-peers-")))
        cluster, password, port = folder / "cluster", secrets.token_hex(16), free_port()
        loaded = kept.exists()

        def keep() -> None:
            if loaded:
                shutil.move(cluster, kept)

        if loaded:
            shutil.move(kept, cluster)
        else:
            report.progress(f"making {kept.name}")
            (folder / "password").write_text(password)
            login = ["--username=postgres", "--auth=scram-sha-256", "--pwfile=password"]
            # The C locale compares text as the other engines do.
            control(folder, "initdb", *login, "--locale=C", "--encoding=UTF8", "--no-sync")
        stack.callback(keep)
        listen = f"-c listen_addresses={HOST} -c port={port} -c unix_socket_directories="
        control(folder, "pg_ctl", "start", "--log=log", "-o", listen)
        stack.callback(control, folder, "pg_ctl", "stop", "--mode=fast", "--timeout=600")
        if not loaded:
            with Login(port, "postgres", "postgres", password).connect() as admin:
                admin.execute(f"CREATE USER analyst PASSWORD '{PASSWORD}'")
                load(admin)
                admin.execute("VACUUM ANALYZE")
                admin.execute("CHECKPOINT")
            loaded = True
        yield Login(port, "postgres", "analyst", settings=settings)
