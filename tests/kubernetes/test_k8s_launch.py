"""The rendered pods at work, as processes that share only loopback and an S3 server."""

import os
import shutil
import signal
import threading
import uuid
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import fsspec
import numpy as np
import pytest
import requests
import shapely

from fluxcore.errors import ClusterError
from fluxcore.kubernetes.launch import launched
from tests.support import scenes
from tests.support.kubernetes import Api, Node, by_kind, mount, runner_spec, serving, validate
from tests.support.servers import free_port, wait_until

DAYS = ("2020-07-07", "2020-07-23")
HALF_OF_THE_MAIZE_FIT = """
format_version: 1
model: gpp
conditions: {crop: maize, index: green_wdrvi, radiation: measured, sensor: landsat}
relations:
  gpp:
    form: linear
    coefficients: [-4.295, 1.315]
    x: {name: index_par, unit: MJ m-2 d-1}
    y: {name: gpp, unit: g C m-2 d-1, range: [0, 30]}
    errors: {rmse: 2}
"""


@pytest.fixture
def apply(cli, tmp_path):
    """Renders a recipe, and returns an API server that holds its manifests."""
    with ExitStack() as stack:

        def run(path, *arguments):
            result = cli("k8s", path, "--image", "fluxcore", "--secret", "s3", *arguments)
            assert result.returncode == 0, result.stderr
            return stack.enter_context(serving(Api(by_kind(result.stdout), tmp_path)))

        yield run


@pytest.fixture
def api(apply, tmp_path, monkeypatch):
    recipe = scenes.recipe(tmp_path, source="s3://scenes", output="s3://maps")
    api = apply(scenes.save(recipe, tmp_path / "recipe.yaml"))
    for name, value in api.env.items():
        monkeypatch.setenv(name, value)
    with serving(HTTPServer(("127.0.0.1", 0), Healthy)) as scheduler:
        api.on_create = lambda cluster: {"tcp-comm": 8786, "http-dashboard": scheduler.server_port}
        yield api


class Healthy(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200 if self.path == "/health" else 404)
        self.end_headers()


@pytest.fixture
def attempt(api, tmp_path, monkeypatch):
    """`launched`, in a new pod of the Job."""

    def start(tasks=100, stop=None, wait=60):
        uid = str(uuid.uuid4())
        folder = mount(tmp_path / uid, api.volume(runner_spec(api.objects)["volumes"][-1], uid))
        monkeypatch.setenv("FLUXCORE_LAUNCH", str(folder))
        return launched(None, tasks, stop or threading.Event(), wait)

    return start


def test_a_pod_owns_its_cluster_and_uses_every_permission(api, attempt):
    with attempt(tasks=3) as address:
        [cluster] = api.clusters.values()
    assert address == "tcp://127.0.0.1:8786" and not api.clusters
    validate(cluster)
    metadata, spec = cluster["metadata"], cluster["spec"]
    [owner] = metadata["ownerReferences"]
    assert (owner["kind"], owner["uid"]) == ("Pod", Path(os.environ["FLUXCORE_LAUNCH"]).name)
    assert spec["scheduler"]["service"]["selector"]["dask.org/cluster-name"] == metadata["name"]
    assert spec["worker"]["replicas"] == 3 and spec["idleTimeout"] > 0
    assert api.used == api.allowed()


def test_a_retry_removes_the_cluster_of_a_killed_attempt_but_not_of_another_job(api, attempt):
    with attempt():
        [other_job] = api.clusters
        api.job = str(uuid.uuid4())
        with attempt():
            [killed] = api.clusters.keys() - {other_job}
            with attempt():
                assert len(api.clusters) == 2 and other_job in api.clusters and killed not in api.clusters


def test_a_failed_run_removes_its_cluster_with_the_renewed_token(api, attempt):
    with pytest.raises(ZeroDivisionError), attempt():
        api.token = "renewed"
        Path(os.environ["FLUXCORE_LAUNCH"], "token").write_text(api.token)
        raise ZeroDivisionError
    assert api.created and not api.clusters


def test_a_cluster_that_cannot_be_removed_does_not_fail_the_run(api, attempt, capsys):
    with attempt():
        api.token = "revoked"
    assert api.clusters and "stays until it is idle" in capsys.readouterr().err


def test_passing_faults_of_the_api_make_just_one_cluster(api, attempt):
    api.faults = [429, 504]
    with attempt():
        assert len(api.created) == 1 and not api.faults


@pytest.mark.parametrize(("status", "words"), [(404, "--single-pod"), (403, "exceeded quota")])
def test_a_refusal_is_explained(api, attempt, status, words):
    api.faults = [status]
    with pytest.raises(ClusterError, match=words), attempt():
        pass


@pytest.mark.parametrize("service", [False, True])
def test_the_wait_for_a_scheduler_is_bounded(api, attempt, service):
    api.on_create = lambda cluster: service and {"tcp-comm": 8786, "http-dashboard": free_port()}
    with pytest.raises(ClusterError, match="image" if service else "operator is running"), attempt(wait=0):
        pass
    assert api.created and not api.clusters


def test_a_given_scheduler_is_used_as_it_is(api, attempt):
    attempt()
    with launched("tcp://127.0.0.1:1", 1, threading.Event(), 0) as address:
        assert address == "tcp://127.0.0.1:1" and not api.used


@pytest.fixture
def deployed(apply, bucket, tmp_path):
    """A node for a recipe whose scenes are on S3, and whose own folder is gone once it is rendered."""
    desk, s3 = tmp_path / "desk", fsspec.filesystem("s3", endpoint_url=os.environ["AWS_ENDPOINT_URL"])
    bands = {day: scenes.write_scene(desk / "scenes", day, seed=seed) for seed, day in enumerate(DAYS)}
    green, nir = (
        {day: scenes.reflectance(scenes.read(files[band])) for day, files in bands.items()}
        for band in ("SR_B3", "SR_B5")
    )
    scenes.index(desk / "scenes")
    s3.put(str(desk), f"{bucket}/in", recursive=True)
    (desk / "my field.geojson").write_text(shapely.to_geojson(shapely.box(*scenes.region()).buffer(0.001)))
    recipe = scenes.recipe(
        desk, region="my field.geojson", source=f"{bucket}/in/index/catalog.json", output=f"{bucket}/$(HOME)"
    )
    (desk / "station.csv").write_text(
        "date,par\n" + "".join(f"2020-07-{day:02},12\n" for day in range(1, 32))
    )
    (desk / "fit.yaml").write_text(HALF_OF_THE_MAIZE_FIT)
    recipe |= {"weather": "station.csv", "model": {"name": "gpp", "coefficients": "fit.yaml"}}
    secrets = {"s3": {name: value for name, value in os.environ.items() if name.startswith("AWS_")}}

    def check_results():
        s3.get(f"{recipe['output']}/", str(tmp_path / "out"), recursive=True)
        found = scenes.items(tmp_path / "out")
        for day in DAYS:
            expected = scenes.maize_gpp(green[day], nir[day], 12) / 2
            np.testing.assert_allclose(scenes.mosaic(scenes.on(found, day), "gpp"), expected, atol=0.02)
        assert scenes.latest_run(tmp_path / "out")["status"] == "succeeded"

    with ExitStack() as stack:

        def deploy(*arguments):
            node = Node(apply(scenes.save(recipe, desk / "recipe.yaml"), *arguments), tmp_path, secrets)
            stack.callback(node.close)
            shutil.rmtree(desk)
            return node, runner_spec(node.api.objects), check_results

        yield deploy


def test_a_cron_job_is_stopped_then_retried_then_finds_nothing_to_do(deployed):
    node, runner, check_results = deployed("--schedule", "@daily", "--workers", "1")
    api, ports = node.api, {"tcp-comm": free_port(), "http-dashboard": free_port()}
    address, http = (f"127.0.0.1:{port}" for port in ports.values())

    stopped = node.start(runner)
    wait_until(lambda: api.clusters or stopped.poll() is not None)
    stopped.send_signal(signal.SIGTERM)
    assert stopped.wait(120) == 143, stopped.log()
    assert len(api.created) == 1 and not api.clusters

    def operator(cluster):
        loopback = ("--host", "127.0.0.1", "--port", str(ports["tcp-comm"]), "--dashboard-address", http)
        node.start(cluster["spec"]["scheduler"]["spec"], loopback)
        given = {"DASK_SCHEDULER_ADDRESS": f"tcp://{address}", "DASK_WORKER_NAME": "worker-1"}
        node.start(cluster["spec"]["worker"]["spec"], **given)
        return ports

    api.on_create = operator
    retry = node.start(runner)
    assert retry.wait(300) == 0, [process.log() for process in node.processes]
    assert len(api.created) == 2 and not api.clusters
    check_results()
    # What the operator asks before it deletes an abandoned cluster.
    wait_until(lambda: requests.get(f"http://{http}/api/v1/check_idle", timeout=60).json()["idle_since"])

    rerun = node.start(runner)
    assert rerun.wait(300) == 0 and "0 units done" in rerun.log()
    assert len(api.created) == 2


def test_a_single_pod_needs_no_api(deployed):
    node, runner, check_results = deployed("--single-pod", "--workers", "1")
    process = node.start(runner)
    assert process.wait(300) == 0, process.log()
    assert not node.api.used
    check_results()
