"""Other people's programs, for the acceptance tests."""

import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.conftest import ROOT
from tests.support.servers import listening, wait_until

TOOLS = Path(os.environ.get("FLUXCORE_TOOLS", ROOT / ".venv/acceptance"))
"""The environment that holds tests/acceptance/tools.txt, and the base of the image."""


def output_of(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=3600, **options)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


@contextmanager
def running(*command, port, log, **options):
    """A server, from the moment that it listens on loopback."""
    with log.open("w") as file:
        process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, **options)
    try:
        wait_until(lambda: listening(port) or process.poll() is not None, 300)
        assert process.poll() is None, log.read_text()[-3000:]
        yield
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
