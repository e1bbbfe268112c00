"""The stock sqlite3 command."""

import os
from pathlib import Path

from . import process
from .timing import Answer, timed

NAME = "sqlite3"


def command(database: Path, script: str) -> process.Command:
    return [NAME, "-init", os.devnull, "-bail", "-csv", database, script]


def ask(database: Path, script: str) -> Answer:
    seconds, text = timed(lambda: process.run(command(database, script)))
    return Answer(seconds, process.csv_rows(text))
