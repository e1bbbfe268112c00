"""Serves the folder `lake` as an S3 bucket of that name, on loopback, and logs the path of each request."""

import logging
import sys
from pathlib import Path

from moto.core import DEFAULT_ACCOUNT_ID
from moto.moto_server.werkzeug_app import create_backend_app
from moto.s3.models import s3_backends
from werkzeug.serving import make_server

bucket = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
bucket.create_bucket("lake", "us-east-1")
for file in Path("lake").rglob("*"):
    if file.is_file():
        bucket.put_object("lake", file.relative_to("lake").as_posix(), file.read_bytes())
s3 = create_backend_app("s3")


def logged(request, respond):
    print(request["PATH_INFO"], file=sys.stderr, flush=True)
    return s3(request, respond)


logging.disable()
server = make_server("127.0.0.1", 0, logged, threaded=True)
print(f"listening on 127.0.0.1:{server.port}", file=sys.stderr, flush=True)
server.serve_forever()
