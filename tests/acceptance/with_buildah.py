"""deploy/Dockerfile, built by buildah on a base from debootstrap, so that no image registry is needed."""

import os
import shutil

import pytest

from tests.conftest import ROOT
from tests.support import scenes
from tests.support.programs import TOOLS, output_of

AUTHORITIES = "/etc/ssl/certs/ca-certificates.crt"


@pytest.fixture
def buildah(tmp_path):
    storage = ["--root", tmp_path / "images", "--runroot", tmp_path / "running", "--storage-driver", "vfs"]
    env = os.environ | {"BUILDAH_ISOLATION": "chroot"}
    yield lambda *arguments: output_of("buildah", *storage, *arguments, env=env).strip()
    shutil.rmtree(tmp_path / "images", ignore_errors=True)  # some gigabytes


def make_base(buildah):
    """Debian with Python, as python:3.11-slim is, whose package clients trust what this machine's do."""
    container = buildah("from", "scratch")
    buildah("copy", container, TOOLS / "debian", "/")
    for path in (AUTHORITIES, "/etc/apt/apt.conf.d"):
        buildah("copy", container, path, path)
    buildah("run", container, "ln", "-sf", "python3", "/usr/bin/python")
    buildah("config", "--env", f"PIP_CERT={AUTHORITIES}", "--env", f"PATH=/usr/sbin:{os.defpath}", container)
    buildah("commit", "--rm", container, "localhost/base")


def test_the_image_builds_and_runs_the_demo_as_its_own_user(buildah, cli, tmp_path):
    make_base(buildah)
    recipe = ["--file", ROOT / "deploy/Dockerfile", "--build-arg", "BASE=localhost/base", "--pull-never"]
    buildah("build", *recipe, "--tag", "localhost/fluxcore", ROOT)
    container = buildah("from", "--pull-never", "localhost/fluxcore")
    (scratch := tmp_path / "scratch").mkdir()
    scratch.chmod(0o777)
    run = ["run", "--volume", f"{scratch}:/tmp", container]
    assert buildah(*run, "id", "-u") == "10001"
    buildah(*run, "python", "-c", "import lightkube, httpx2")  # only a Job's pod imports them
    assert "0 failed" in buildah(*run, "fluxcore", "demo", "--out", "demo")
    assert scenes.items(scratch / "demo") and cli("verify", scratch / "demo").returncode == 0
