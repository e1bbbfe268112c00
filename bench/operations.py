"""The measuring half of bench/operations. Both sides start from a table that is already in memory."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xgboost
from sklearn.linear_model import LogisticRegression

REPEATS = 5

timer, rows, width = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
random = np.random.default_rng(0)
# Independent features of one scale are the easiest case for scikit-learn's solver.
columns = random.standard_normal((width, rows))
label = (random.standard_normal(width) @ columns / 2 + random.logistic(size=rows) > 0).astype(float)
table = pd.DataFrame(columns.T)


def statistics() -> None:
    """Leaves out the moments and the sums of powers, which Cordon also computes."""
    for figure in ("count", "min", "max", "mean", "var", "skew", "kurtosis", "sum"):
        getattr(table, figure)()
    table.quantile([0.25, 0.5, 0.75])


def trees() -> None:
    settings = {"objective": "binary:logistic", "max_bin": 10, "base_score": 0.5}
    xgboost.train(settings, xgboost.QuantileDMatrix(table, label, max_bin=10), 10)


PEERS = [
    ("table_statistics", "pandas", statistics),
    ("pearsonr", "pandas", table.corr),
    ("lr_train", "scikit-learn", lambda: LogisticRegression().fit(table, label)),
    ("xgb_train", "XGBoost", trees),
]


def time_peer(work: Callable[[], object]) -> tuple[float, float]:
    start, start_cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - start, time.process_time() - start_cpu


def cpu_seconds(process: subprocess.Popen[str]) -> float:
    """From Linux's count of clock ticks in user and kernel mode."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def time_cordon(process: subprocess.Popen[str], operation: str) -> tuple[float, float]:
    assert process.stdout
    start_cpu = cpu_seconds(process)
    print(operation, file=process.stdin, flush=True)
    return float(process.stdout.readline()), cpu_seconds(process) - start_cpu


with tempfile.NamedTemporaryFile() as file:
    np.vstack([columns, label]).astype("<f8").tofile(file.name)
    command = [timer, file.name, str(width)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as cordon:
        print(f"{rows} rows, {width} features, {os.cpu_count()} cores; the best of {REPEATS} runs\n")
        print("| Operation | Peer | Cordon, s | Peer, s | Ratio | Cordon, CPU s | Peer, CPU s | CPU ratio |")
        print("|---|---|---:|---:|---:|---:|---:|---:|")
        for operation, peer, work in PEERS:
            # In turns, so that a busy spell of the machine falls on both.
            runs = [(time_cordon(cordon, operation), time_peer(work)) for _ in range(REPEATS)]
            best = np.min(runs, axis=0).T
            figures = " | ".join(f"{ours:.2f} | {theirs:.2f} | {ours / theirs:.2f}" for ours, theirs in best)
            print(f"| `{operation}` | {peer} | {figures} |", flush=True)
