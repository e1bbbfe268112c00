"""The rows of the table `samples` that ana may see, as Python's drivers give them."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

VALUES = {
    "flag": True,
    "tiny": -128,
    "small": -32768,
    "whole": -(2**31),
    "big": 2**63 - 1,
    "whole_unsigned": 2**32 - 1,
    "big_unsigned": Decimal(2**64 - 1),
    "single": 1.5,
    "twice": 0.1,
    "mask": Decimal(2**64 - 1),
    "price": Decimal("-0.05"),
    "wide": Decimal("1234567890123456789012345678901234567890.00000000000000000001"),
    "note": 'é\t\\"😀',
    "code": "",
    "bytes": b"\x00\xff",
    "day": date(1999, 12, 31),
    "clock": time(23, 59, 59, 999999),
    "moment": datetime(1969, 12, 31, 23, 59, 59, 500000),
    "instant": datetime(2024, 2, 29, 12, tzinfo=UTC),
    "span": timedelta(days=3, hours=4, minutes=5, seconds=6),
    "list": ["a", None, "b,c"],
}
ROWS = [tuple(VALUES.values()), (None,) * len(VALUES)]
