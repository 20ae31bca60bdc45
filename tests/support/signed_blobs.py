"""A folder served as Planetary Computer serves its files, only with a token, from a process of its own.

A server in the test's own process could stall, since rasterio makes some requests while it holds Python's
lock, which that server needs in order to answer.
"""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.support.proxy import proxy


@contextmanager
def signed_blobs(folder):
    """Yields the folder's URL. Tokens are under `/token`."""
    command = [sys.executable, "-m", "tests.support.signed_blobs", str(folder)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes) as server:
        yield server.stdout.readline().strip()


def _signed_only(method, path):
    if path.startswith("/token/"):
        return json.dumps({"token": "sig=simulated", "msft:expiry": "2099-01-01T00:00:00Z"}).encode()
    return None if path.endswith("?sig=simulated") else 403


if __name__ == "__main__":
    with proxy(Path(sys.argv[1]), _signed_only) as blobs:
        print(blobs.url, flush=True)
        sys.stdin.read()
