"""Queries, writes, COPY and a pool through asyncpg, as ana."""

import asyncio

import asyncpg
from samples import ROWS, VALUES


async def rows(connection, sql, *arguments):
    return [tuple(row) for row in await connection.fetch(sql, *arguments)]


async def main():
    async with asyncpg.create_pool(min_size=1, max_size=1) as pool:
        async with pool.acquire() as connection:
            assert await rows(connection, "SELECT * FROM samples") == ROWS
            placeholders = ", ".join(f"${number + 1}" for number in range(len(VALUES)))
            await connection.executemany(f"INSERT INTO copies VALUES ({placeholders})", ROWS)
            await connection.copy_records_to_table("copies", records=ROWS)
            assert await rows(connection, "SELECT * FROM copies") == ROWS * 2
            await connection.execute("SET app.tenant = '7'")

        assert await pool.fetchval("SELECT current_setting('app.tenant', true)") is None
        assert await rows(pool, "SELECT id, phone FROM staff WHERE id = ANY($1)", [1, 2]) == [(1, "******42")]
        try:
            await pool.fetch("SELECT salary FROM staff")
        except asyncpg.UndefinedColumnError:
            print("done")


asyncio.run(main())
