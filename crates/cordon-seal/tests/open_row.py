"""Verifies and opens an exported row. Written from docs/sealed-format.md alone.

open_row.py ROW --user ROLE       with the password in CORDON_PASSWORD
open_row.py ROW --key-file FILE
"""

import hashlib
import hmac
import json
import os
import struct
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hpke import AEAD, KDF, KEM, Suite
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id

T = TypeVar("T")
Value = None | int | float | str | bytes


class Refused(Exception):
    """Its argument is `damaged`, `newer`, `wrong password` or `not granted`."""


def require(holds: bool, otherwise: str = "damaged") -> None:
    if not holds:
        raise Refused(otherwise)


def sha256(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def derive(secret: bytes, label: str, info: bytes = b"") -> bytes:
    extracted = hmac.digest(f"cordon 1 {label}".encode(), secret, "sha256")
    return hmac.digest(extracted, info + b"\x01", "sha256")


def be64(number: int) -> bytes:
    return number.to_bytes(8, "big")


class Reader:
    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, count: int) -> bytes:
        require(count <= len(self.rest))
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def number(self) -> int:
        number = 0
        for shift in range(0, 64, 7):
            [byte] = self.take(1)
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                require((byte != 0 or shift == 0) and number < 2**64)
                return number
        raise Refused("damaged")

    def blob(self) -> bytes:
        return self.take(self.number())

    def text(self) -> str:
        return self.blob().decode()

    def each(self, item: Callable[[], T]) -> list[T]:
        return [item() for _ in range(self.number())]

    def version(self) -> None:
        [version] = self.take(1)
        require(version <= 1, "newer")
        require(version == 1)

    def end(self) -> None:
        require(not self.rest)

    def holder(self) -> bytes:
        self.text()
        return self.take(64)

    def top(self, leaf_digests: int) -> tuple[int, bytes]:
        if self.number() == 0:
            return 0, b""
        height = self.number()
        require(height <= 32)
        return height, self.take(32 if height else 32 * leaf_digests)

    def value(self) -> Value:
        match self.number():
            case 0:
                return None
            case 1:
                folded = self.number()
                return ~(folded >> 1) if folded & 1 else folded >> 1
            case 2:
                return struct.unpack(">d", self.take(8))[0]
            case n if n & 1:
                return self.take((n - 3) // 2).decode()
            case n:
                return self.take((n - 4) // 2)


class WrappedKey:
    def __init__(self, fields: Reader) -> None:
        self.commitment = fields.take(32)
        self.messages = dict(fields.each(lambda: (fields.holder()[:32], fields.take(80))))

    def checked(self, key: bytes) -> bytes:
        require(derive(key, "commitment") == self.commitment)
        return key

    def unwrap(self, root: bytes, seed: bytes) -> bytes | None:
        secret = X25519PrivateKey.from_private_bytes(derive(seed, "receiving key"))
        message = self.messages.get(secret.public_key().public_bytes_raw())
        if message is None:
            return None
        suite = Suite(KEM.X25519, KDF.HKDF_SHA256, AEAD.AES_256_GCM)
        return self.checked(suite.decrypt(message, secret, b"cordon 1 wrapped key" + root + self.commitment))


def record(data: bytes, kind: int, root: bytes) -> Reader:
    fields = Reader(data[:-64])
    fields.version()
    require(fields.take(1)[0] == kind)
    Ed25519PublicKey.from_public_bytes(root).verify(data[-64:], b"cordon 1 record" + data[:-64])
    return fields


class Table:
    def __init__(self, fields: Reader) -> None:
        self.name = fields.text()
        columns = fields.each(lambda: (fields.text(), fields.text(), fields.number()))
        self.columns = [name for name, _, _ in columns]
        fields.each(lambda: fields.each(fields.number))
        fields.take(32)
        self.key = WrappedKey(fields)
        self.writers = fields.each(fields.holder)
        fields.end()


class Set:
    def __init__(self, fields: Reader) -> None:
        self.table = fields.take(32)
        self.salt = fields.take(16)
        self.epoch = fields.number()
        self.label = fields.text()
        self.runs = fields.each(lambda: (fields.number(), fields.number()))
        self.key = WrappedKey(fields)
        self.writers = fields.each(fields.holder)
        fields.end()

    def lists(self, rowid: int) -> bool:
        last = 0
        for gap, length in self.runs:
            first = last + gap
            last = first + length
            if first <= rowid <= last:
                return True
        return False


def top_of_rows(head: bytes, root: bytes, table: Table, rows: Set) -> tuple[int, bytes]:
    fields = Reader(head)
    require(fields.take(1) == b"\x01")
    top = fields.top(leaf_digests=2)
    fields.top(leaf_digests=1)
    fields.number()
    fields.number()
    signer, signature = fields.take(32), fields.take(64)
    fields.end()
    require(signer == root or any(signer == writer[32:] for writer in table.writers + rows.writers))
    message = b"cordon 1 head" + root + rows.key.commitment + be64(rows.epoch) + head[:-64]
    Ed25519PublicKey.from_public_bytes(signer).verify(signature, message)
    return top


def child_digests(branch: bytes, rowid: int) -> bytes:
    entries, digests = Reader(branch), b""
    require(entries.take(1) == b"\x02")
    while entries.rest:
        key, child = entries.blob(), Reader(entries.blob())
        child.number()
        if int.from_bytes(key, "big") <= rowid:
            digests = child.rest
    return digests


@dataclass
class Row:
    root: bytes
    table: Table
    set: Set
    rowid: int
    sealed: bytes
    locked_keys: dict[str, str]


def verify(data: bytes) -> Row:
    require(sha256(data[:-32]) == data[-32:])
    fields = Reader(data[:-32])
    require(fields.take(10) == b"cordon-row")
    fields.version()
    root = fields.take(32)
    table = Table(record(fields.blob(), 2, root))
    rows = Set(record(fields.blob(), 3, root))
    require(rows.table == table.key.commitment)
    height, digests = top_of_rows(fields.blob(), root, table, rows)
    branches = fields.each(fields.blob)
    leaf = fields.each(lambda: fields.take(32))
    rowid, sealed = fields.number(), fields.blob()
    locked_keys = dict(fields.each(lambda: (fields.text(), fields.text())))
    fields.end()

    require(len(branches) == height)
    for branch in branches:
        require(sha256(branch) == digests)
        digests = child_digests(branch, rowid)
    require(sha256(b"\x00" + b"".join(leaf)) == digests[32:])
    digest = sha256(b"\x03" + be64(rowid) + sealed[:-4])
    require(len(sealed) >= 32 and digest in leaf and digest[:4] == sealed[-4:])
    require(not rows.label or rows.lists(rowid))
    return Row(root, table, rows, rowid, sealed[:-4], locked_keys)


def key_bytes(text: str, kind: str) -> bytes:
    prefix, _, digits = text.strip().rpartition("-")
    data = bytes.fromhex(digits)
    require(prefix == f"cordon-{kind}" and sha256(data[:-4])[:4] == data[-4:])
    return data[:-4]


def unlock(row: Row, role: str, password: str) -> bytes:
    require(role in row.locked_keys, "not granted")
    text = row.locked_keys[role]
    version = 1 if text.startswith("cordon-locked-1-") else 2
    fields = Reader(key_bytes(text, f"locked-{version}"))
    public, salt, seed = fields.take(64), fields.take(16), fields.take(48)
    require(fields.rest == (b"" if version == 1 else row.root))
    key = Argon2id(salt=salt, length=32, iterations=3, lanes=4, memory_cost=65536).derive(password.encode())
    associated = f"cordon {version} locked key".encode() + public + fields.rest + role.encode()
    try:
        return AESGCM(key).decrypt(bytes(12), seed, associated)
    except InvalidTag:
        raise Refused("wrong password") from None


def decrypt(row: Row, seed: bytes) -> dict[str, Value]:
    if table_key := row.table.key.unwrap(row.root, seed):
        set_key = row.set.key.checked(derive(table_key, "set key", row.set.salt))
    elif not (set_key := row.set.key.unwrap(row.root, seed)):
        raise Refused("not granted")
    cipher = AESGCM(derive(set_key, "row key"))
    fields = Reader(cipher.decrypt(row.sealed[:12], row.sealed[12:], be64(row.rowid)))
    values = {column: fields.value() for column in row.table.columns}
    fields.end()
    return values


def main(path: str, option: str, argument: str) -> None:
    try:
        row = verify(Path(path).read_bytes())
        if option == "--user":
            seed = unlock(row, argument, os.environ["CORDON_PASSWORD"])
        else:
            seed = key_bytes(Path(argument).read_text(), "secret-1")
        print(json.dumps(decrypt(row, seed), default=bytes.hex))
    except Refused as refusal:
        sys.exit(str(refusal))
    except (InvalidSignature, InvalidTag, ValueError):
        sys.exit("damaged")


if __name__ == "__main__":
    main(*sys.argv[1:])
