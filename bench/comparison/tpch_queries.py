"""TPC-H's queries, from the source of the tpchgen crate, which Cordon's tests depend on."""

import os
import re
from pathlib import Path

from .process import Failure

# The benchmark's validation parameters.
PARAMETERS = {
    1: "90",
    2: "15|BRASS|EUROPE",
    3: "BUILDING|1995-03-15",
    4: "1993-07-01",
    5: "ASIA|1994-01-01",
    6: "1994-01-01|0.06|24",
    7: "FRANCE|GERMANY",
    8: "BRAZIL|AMERICA|ECONOMY ANODIZED STEEL",
    9: "green",
    10: "1993-10-01",
    11: "GERMANY|{fraction:.10f}",
    12: "MAIL|SHIP|1994-01-01",
    13: "special|requests",
    14: "1995-09-01",
    15: "1996-01-01",
    16: "Brand#45|MEDIUM POLISHED|49|14|23|45|19|3|36|9",
    17: "Brand#23|MED BOX",
    18: "300",
    19: "Brand#12|Brand#23|Brand#34|1|10|20",
    20: "forest|1994-01-01|CANADA",
    21: "SAUDI ARABIA",
    22: "13|31|23|29|30|18|17",
}
# The crate's texts leave these out.
LIMITS = {2: 100, 3: 10, 10: 20, 18: 100, 21: 100}


def load(scale: float) -> dict[int, str]:
    cargo = Path(os.environ.get("CARGO_HOME") or Path.home() / ".cargo")
    sources = sorted(cargo.glob("registry/src/*/tpchgen-[0-9]*/src/q_and_a/queries.rs"))
    if not sources:
        raise Failure(f"the tpchgen crate is not in {cargo}: run `cargo fetch --locked`")
    found = re.findall(r'pub const Q(\d+): &str = r#"(.*?)"#;', sources[-1].read_text(), re.DOTALL)
    if len(found) != len(PARAMETERS):
        raise Failure(f"{sources[-1]} has {len(found)} queries")
    return {int(number): complete(int(number), text, scale) for number, text in found}


def complete(number: int, template: str, scale: float) -> str:
    values = PARAMETERS[number].format(fraction=0.0001 / scale).split("|")
    sql = re.sub(r":(\d+)", lambda match: values[int(match[1]) - 1], template)
    sql = sql.replace("day (3)", "day").replace("revenue:s", "revenue").strip().removesuffix(";")
    if ";" in sql:
        # Query 15 makes a view, which the role may not, so it gets a WITH query instead.
        view, query, _drop = sql.split(";")
        sql = view.replace("create view", "with", 1).replace(") as", ") as (", 1) + f") {query}"
    return f"{sql} limit {LIMITS[number]}" if number in LIMITS else sql
