"""SeaweedFS as a second S3. Unlike moto it checks every signature, and here it speaks HTTPS."""

import json
import os
import uuid
from contextlib import suppress

import boto3
import fsspec
import numpy as np
import pytest
from botocore.exceptions import BotoCoreError, ClientError

import fluxcore
from fluxcore.errors import RefusedError
from fluxcore.remote.access import Access
from fluxcore.remote.gdal import read_raster
from tests.support import scenes
from tests.support.programs import TOOLS, output_of, running
from tests.support.servers import free_port, wait_until


@pytest.fixture(scope="module")
def seaweed(tmp_path_factory):
    """The AWS settings that lead to a new server."""
    folder, port = tmp_path_factory.mktemp("seaweed"), free_port()
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    subject = ["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-keyout", key, "-out", certificate]
    output_of("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", 1, *subject, *files)
    keys = {"accessKey": os.environ["AWS_ACCESS_KEY_ID"], "secretKey": os.environ["AWS_SECRET_ACCESS_KEY"]}
    identity = {"name": "fluxcore", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    ports = [
        f"-{part}.port{grpc}={free_port()}"
        for part in ("master", "volume", "filer")
        for grpc in ("", ".grpc")
    ]
    options = [
        *("-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", f"-dir={folder}", *ports),
        *("-master.volumeSizeLimitMB=16", "-volume.max=100", "-s3", f"-s3.config={folder}/s3.json"),
        *("-s3.ip.bind=127.0.0.1", f"-s3.port={port}", f"-s3.port.grpc={free_port()}"),
        *("-s3.port.iceberg=0", f"-s3.key.file={key}", f"-s3.cert.file={certificate}"),
    ]
    weed = TOOLS / "seaweedfs/bin/weed"
    with running(weed, "server", *options, port=port, log=folder / "log", cwd=folder):
        yield {"AWS_ENDPOINT_URL": f"https://127.0.0.1:{port}", "AWS_CA_BUNDLE": str(certificate)}


@pytest.fixture
def bucket(seaweed, monkeypatch):
    for name, value in seaweed.items():
        monkeypatch.setenv(name, value)
    name = f"test-{uuid.uuid4().hex[:12]}"

    def created():
        with suppress(BotoCoreError, ClientError):  # it listens before its filer is ready
            return boto3.Session().client("s3").create_bucket(Bucket=name)

    wait_until(created)
    return f"s3://{name}"


@pytest.fixture
def s3(bucket):
    return fsspec.filesystem("s3", skip_instance_cache=True)


def test_a_run_reads_and_writes_there_and_can_be_checked_verified_and_opened(
    farm, run, cli, bucket, s3, tmp_path
):
    for part in ("scenes", "index"):
        s3.put(str(tmp_path / part), f"{bucket}/in é+1/{part}", recursive=True)
    recipe = farm.recipe | {"source": f"{bucket}/in é+1/index/catalog.json", "output": f"{bucket}/my maps"}
    checked = cli("check", scenes.save(recipe, tmp_path / "recipe.yaml"))
    assert checked.returncode == 0, checked.stdout + checked.stderr
    run(recipe, **{"model.par": 6})
    units = len(run(recipe).done)
    assert len(run(recipe).skipped) == units > 0
    assert cli("verify", recipe["output"], "--prune").returncode == 0
    assert cli("verify", recipe["output"]).returncode == 0
    s3.get(f"{recipe['output']}/", str(tmp_path / "copy"), recursive=True)
    farm.assert_right(scenes.items(tmp_path / "copy"))
    total = fluxcore.open_product(recipe["output"]).gpp.sum()
    assert float(total) == pytest.approx(np.nansum(list(farm.gpp.values())), rel=1e-3)


def test_gdal_trusts_the_same_authority_and_a_wrong_key_is_refused(bucket, s3, tmp_path, monkeypatch):
    values = np.arange(100, dtype="uint16").reshape(10, 10)
    s3.put(str(scenes.write_raster(tmp_path / "a.tif", values)), f"{bucket}/a.tif")
    access = Access()
    monkeypatch.setattr(Access, "fetch", None)  # so that a copy cannot stand in for GDAL's own requests
    np.testing.assert_array_equal(read_raster(access, f"{bucket}/a.tif", lambda file: file.read(1)), values)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another-secret-key")
    with pytest.raises(RefusedError, match="SignatureDoesNotMatch"):
        access.read(f"{bucket}/a.tif")
