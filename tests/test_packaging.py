"""The package works outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PROBE = """
import fluxcore, fluxcore.imagery.products as products
print(fluxcore.__file__, *products.providers())
print(fluxcore.estimate("gpp", {"ndvi": 0.8}, crop="maize", par=12).gpp.item())
"""


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_wheel_built_from_a_git_url_holds_every_file_and_runs(tmp_path):
    source = tmp_path / "source"
    for part in ("fluxcore", "catalogs", "pipelines"):
        shutil.copytree(ROOT / part, source / part, ignore=shutil.ignore_patterns("__pycache__", "out"))
    expected = {
        str(path.relative_to(source)).removeprefix("fluxcore/")
        for path in source.rglob("*")
        if path.is_file()
    }
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "."],
    ):
        subprocess.run(["git", *step], cwd=source, check=True, capture_output=True)

    site = tmp_path / "site"
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--target", site]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, f"git+{source.as_uri()}"],
        check=True,
        capture_output=True,
    )
    assert {
        str(path.relative_to(site / "fluxcore")) for path in (site / "fluxcore").rglob("*") if path.is_file()
    } == expected

    environment = os.environ | {"PYTHONPATH": str(site)}
    words = subprocess.check_output(
        [sys.executable, "-c", PROBE], cwd=tmp_path, env=environment, text=True
    ).split()
    assert words[0].startswith(str(site)) and "planetary-computer" in words
    assert float(words[-1]) == pytest.approx(3.11 * 0.8 * 12 - 9.22)
