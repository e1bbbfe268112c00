"""Prints the frame that pandas reads for the role."""

import pandas
import psycopg

with psycopg.connect() as connection:
    frame = pandas.read_sql("SELECT * FROM staff WHERE id < %(id)s", connection, params={"id": 3})
print(frame.to_csv(index=False), end="")
