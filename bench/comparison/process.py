"""Runs other programs."""

import csv
import subprocess
import tempfile
from pathlib import Path
from typing import Any

Command = list[str | Path]


class Failure(Exception):
    """A work has no figure to report."""


def run(command: Command, script: str = "", **settings: Any) -> str:
    try:
        done = subprocess.run(command, input=script, text=True, capture_output=True, check=False, **settings)
    except OSError as error:
        raise Failure(f"cannot run {command[0]}: {error}") from error
    if done.returncode:
        raise Failure(f"{command[0]} ended with status {done.returncode}: {done.stderr.strip()}")
    return done.stdout


def peak_bytes(command: Command) -> int:
    """Asks GNU time, since a direct child's figure would start at this process's own."""
    with tempfile.NamedTemporaryFile("r") as figure:
        run(["time", "--format=%M", f"--output={figure.name}", *command])
        return int(figure.read()) * 1024


def csv_rows(text: str) -> list[tuple[int | str, ...]]:
    return [tuple(int(v) if v.isdigit() else v for v in row) for row in csv.reader(text.splitlines())]
