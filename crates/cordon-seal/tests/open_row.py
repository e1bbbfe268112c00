"""Checks and opens an exported row, using nothing but what docs/sealed-format.md says.

open_row.py ROW --user ROLE       with the password in CORDON_PASSWORD
open_row.py ROW --key-file FILE
"""

import hashlib
import io
import json
import os
import struct
import sys
from pathlib import Path

from cryptography.hazmat.primitives import hashes, hpke
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id
from cryptography.hazmat.primitives.kdf.hkdf import HKDF


def require(holds, what):
    if not holds:
        sys.exit(f"refused: {what}")


def sha256(data):
    return hashlib.sha256(data).digest()


def derive(secret, label, info=b""):
    return HKDF(hashes.SHA256(), 32, salt=label, info=info).derive(secret)


class Input(io.BytesIO):
    def raw(self, size):
        data = self.read(size)
        require(len(data) == size, "it ends too soon")
        return data

    def number(self):
        byte = self.raw(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * self.number()

    def bytes(self):
        return self.raw(self.number())

    def text(self):
        return self.bytes().decode()

    def list(self, item):
        return [item() for _ in range(self.number())]

    def is_empty(self):
        return self.tell() == len(self.getvalue())

    def holder(self):
        return self.text(), self.raw(64)

    def wrapped_key(self):
        return self.raw(32), dict(self.list(lambda: (self.holder()[1], self.raw(80))))

    def top(self, of_rows):
        if not self.number():
            return None
        height = self.number()
        return height, self.raw(64 if of_rows and not height else 32)[-32:]

    def value(self):
        tag = self.number()
        if tag == 1:
            folded = self.number()
            return folded >> 1 ^ -(folded & 1)
        if tag == 2:
            return struct.unpack(">d", self.raw(8))[0]
        if tag > 2:
            data = self.raw((tag - 3) // 2)
            return data.decode() if tag % 2 else "\\x" + data.hex()
        return None


def record(root, kind, data):
    Ed25519PublicKey.from_public_bytes(root).verify(data[-64:], b"cordon 1 record" + data[:-64])
    require(data[:2] == bytes([1, kind]), "a record's version or kind")
    return Input(data[2:-64])


def unarmor(line):
    data = bytes.fromhex(line.strip().rsplit("-", 1)[1])
    require(sha256(data[:-4])[:4] == data[-4:], "a key's checksum")
    return data[:-4]


def unlock(line, role, root):
    locked = unarmor(line)
    public, salt, sealed, bound = locked[:64], locked[64:80], locked[80:128], locked[128:]
    require(bound in (b"", root), "the password knows another root")
    argon2 = Argon2id(salt=salt, length=32, iterations=3, lanes=4, memory_cost=65536)
    label = b"cordon 2 locked key" if bound else b"cordon 1 locked key"
    cipher = AESGCM(argon2.derive(os.environ["CORDON_PASSWORD"].encode()))
    return cipher.decrypt(bytes(12), sealed, label + public + bound + role.encode())


def unwrap(wrapped, seed, root):
    commitment, copies = wrapped
    secret = X25519PrivateKey.from_private_bytes(derive(seed, b"cordon 1 receiving key"))
    suite = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)
    for public, message in copies.items():
        if public[:32] == secret.public_key().public_bytes_raw():
            return suite.decrypt(message, secret, info=b"cordon 1 wrapped key" + root + commitment)
    return None


def leaf_digest(top, branches, row_id):
    height, digest = top
    require(height == len(branches), "the length of the path")
    for branch in branches:
        require(branch[0] == 2 and sha256(branch) == digest, "a branch")
        entries, digest = Input(branch[1:]), None
        while not entries.is_empty():
            key, child = int.from_bytes(entries.bytes()), entries.bytes()
            if key <= row_id:
                digest = child[-32:]
    return digest


def open_row(data, option, argument):
    require(sha256(data[:-32]) == data[-32:], "the checksum")
    row = Input(data[:-32])
    require(row.raw(11) == b"cordon-row\x01", "the magic or the version")
    root = row.raw(32)

    table = record(root, 2, row.bytes())
    table.text()
    columns = table.list(lambda: (table.text(), table.text(), table.number())[0])
    table.list(lambda: table.list(table.number))
    table.raw(32)
    table_key, writers = table.wrapped_key(), table.list(table.holder)

    group = record(root, 3, row.bytes())
    require(group.raw(32) == table_key[0], "the set is another table's")
    salt, epoch, label = group.raw(16), group.number(), group.text()
    runs, last = [], 0
    for gap, length in group.list(lambda: (group.number(), group.number())):
        runs.append(range(last + gap, last + gap + length + 1))
        last += gap + length
    set_key = group.wrapped_key()
    writers += group.list(group.holder)

    signed = row.bytes()
    head = Input(signed)
    require(head.raw(1) == b"\x01", "the head's version")
    top, _, _, _, signer = head.top(True), head.top(False), head.number(), head.number(), head.raw(32)
    require(signer in [root] + [public[32:] for _, public in writers], "the signer is no writer")
    message = b"cordon 1 head" + root + set_key[0] + epoch.to_bytes(8) + signed[:-64]
    Ed25519PublicKey.from_public_bytes(signer).verify(signed[-64:], message)

    branches, digests = row.list(row.bytes), row.list(lambda: row.raw(32))
    row_id, sealed = row.number(), row.bytes()
    locked_keys = dict(row.list(lambda: (row.text(), row.text())))
    digest = sha256(b"\x03" + row_id.to_bytes(8) + sealed[:-4])
    require(row.is_empty() and digest in digests and digest[:4] == sealed[-4:], "the row")
    require(leaf_digest(top, branches, row_id) == sha256(b"\x00" + b"".join(digests)), "the leaf")
    require(not label or any(row_id in run for run in runs), "the row is not of this set")

    if option == "--user":
        require(argument in locked_keys, "not granted")
        seed = unlock(locked_keys[argument], argument, root)
    else:
        seed = unarmor(Path(argument).read_text())
    whole = unwrap(table_key, seed, root)
    key = derive(whole, b"cordon 1 set key", salt) if whole else unwrap(set_key, seed, root)
    require(key and derive(key, b"cordon 1 commitment") == set_key[0], "not granted")
    cipher = AESGCM(derive(key, b"cordon 1 row key"))
    values = Input(cipher.decrypt(sealed[:12], sealed[12:-4], row_id.to_bytes(8)))
    return {name: values.value() for name in columns}


if __name__ == "__main__":
    print(json.dumps(open_row(Path(sys.argv[1]).read_bytes(), *sys.argv[2:])))
