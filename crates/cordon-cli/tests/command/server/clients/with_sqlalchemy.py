"""Prints what SQLAlchemy reflects for the role, and reads a table through that."""

import pandas
import sqlalchemy

engine = sqlalchemy.create_engine("postgresql+psycopg://")
metadata = sqlalchemy.MetaData()
metadata.reflect(engine, views=True)
for name, table in sorted(metadata.tables.items()):
    columns = ", ".join(f"{column.name} {column.type}" for column in table.columns)
    indexes = sorted(index.name for index in table.indexes)
    print(f"{name}({columns}) key {[column.name for column in table.primary_key]} indexes {indexes}")
print("has mergers:", sqlalchemy.inspect(engine).has_table("mergers"))
print(pandas.read_sql("staff", engine).to_csv(index=False), end="")
