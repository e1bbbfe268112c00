"""Reads `cargo metadata`, and fails if a dependency's licence asks for more than credit."""

import json
import re
import sys

PERMISSIVE = set(
    """0BSD Apache-2.0 BSD-2-Clause BSD-3-Clause BSL-1.0 CC0-1.0 ISC MIT NCSA Unicode-3.0 WTFPL Zlib
    blessing bzip2-1.0.6""".split()
)
# These name a file in place of a licence.
READ_FROM_FILE = {"forust-ml": "Apache-2.0"}


def is_permissive(expression: str) -> bool:
    """Errs only towards refusal: each part between two ANDs must offer a permissive choice."""
    return all(PERMISSIVE & set(re.split(r"[ ()/]+", part)) for part in expression.split(" AND "))


def main() -> None:
    packages = json.load(sys.stdin)["packages"]
    licences = [(one["name"], one["license"] or READ_FROM_FILE.get(one["name"], "none")) for one in packages]
    refused = [f"{name} is under {licence}" for name, licence in licences if not is_permissive(licence)]
    if refused:
        sys.exit("\n".join([*refused, "drop each, or review its licence and add that to .ci/licences.py"]))


if __name__ == "__main__":
    main()
