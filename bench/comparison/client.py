"""One client for Cordon and PostgreSQL alike."""

from dataclasses import dataclass

import psycopg

from .timing import Answer, timed

HOST = "127.0.0.1"
# For roles that reach only generated data, over loopback.
PASSWORD = "seven green teapots"


@dataclass(frozen=True)
class Login:
    port: int
    database: str
    role: str
    password: str = PASSWORD
    settings: str = ""

    def conninfo(self) -> str:
        return psycopg.conninfo.make_conninfo(
            host=HOST,
            hostaddr=HOST,
            port=self.port,
            dbname=self.database,
            user=self.role,
            password=self.password,
            options=self.settings,
            sslmode="disable",
            gssencmode="disable",
        )

    def connect(self) -> psycopg.Connection:
        # The embedded peers plan each query anew, so nothing is prepared here either.
        return psycopg.connect(self.conninfo(), autocommit=True, prepare_threshold=None)


def ask(connection: psycopg.Connection, sql: str) -> Answer:
    """The time ends when the last row has arrived, before Python converts any."""
    seconds, cursor = timed(lambda: connection.execute(sql))
    return Answer(seconds, cursor.fetchall())
