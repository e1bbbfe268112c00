"""Queries, writes, COPY and a server-side cursor through psycopg, as ana."""

import psycopg
from samples import ROWS, VALUES

with psycopg.connect() as connection:
    for binary, placeholder in [(False, "%t"), (True, "%b")]:
        cursor = connection.cursor(binary=binary)
        assert cursor.execute("SELECT * FROM samples").fetchall() == ROWS
        assert [column.name for column in cursor.description] == list(VALUES)
        cursor.executemany(f"INSERT INTO copies VALUES ({', '.join([placeholder] * len(VALUES))})", ROWS)
        assert cursor.execute("DELETE FROM copies RETURNING *").fetchall() == ROWS
        for name, value in VALUES.items():
            found = cursor.execute(f"SELECT count(*) FROM samples WHERE {name} = {placeholder}", [value])
            assert found.fetchone() == (1,), name

    for layout in ["text", "csv", "binary"]:
        with cursor.copy(f"COPY samples TO STDOUT (FORMAT {layout})") as copy:
            data = b"".join(copy)
        with cursor.copy(f"COPY copies FROM STDIN (FORMAT {layout})") as copy:
            copy.write(data)
        assert cursor.execute("DELETE FROM copies RETURNING *").fetchall() == ROWS, layout

    with connection.cursor("pages") as pages:
        assert list(pages.execute("SELECT id, phone FROM staff")) == [(1, "******42"), (3, None)]
    try:
        with connection.transaction():
            connection.execute("SELECT salary FROM staff")
    except psycopg.errors.UndefinedColumn:
        print("done")
