"""`fluxcore check`, on services that work and on each that does not."""

import re

import numpy as np
import pytest

from fluxcore.engine.check import check_services
from fluxcore.engine.recipe import load_recipe
from fluxcore.remote.network import Network
from tests.support import scenes as s
from tests.support.proxy import STALL, proxy
from tests.support.servers import free_port


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(Network, "pause", lambda *_: None)
    for day in ("2020-07-15", "2020-07-31"):
        s.write_scene(tmp_path / "scenes", day)
    s.index(tmp_path / "scenes")
    s.write_raster(tmp_path / "crops.tif", np.ones(s.SHAPE, "uint8"))
    days = "".join(f"2020-07-{day:02},12\n" for day in range(1, 32))
    (tmp_path / "station.csv").write_text(f"date,par\n{days}")
    with proxy(tmp_path) as server:
        yield server


@pytest.fixture
def recipe(server, tmp_path):
    return s.recipe(
        tmp_path,
        source={"catalog": f"{server.url}/index/catalog.json"},
        model={"name": "gpp", "par": "measured"},
        crop_map={"path": f"{server.url}/crops.tif", "classes": "usda-cdl"},
        weather=f"{server.url}/station.csv",
        output=str(tmp_path / "new/out"),
    )


@pytest.fixture
def check(cli, recipe, scheduler, tmp_path):
    """The exit code, and each subject's verdict and line."""

    def run(*assignments, scheduler=scheduler):
        options = [word for assignment in assignments for word in ("--set", assignment)]
        done = cli("check", s.save(recipe, tmp_path / "recipe.yaml"), "--scheduler", scheduler, *options)
        lines = re.findall(r"^(ok|FAILED|not tried) +(\S+(?: \w+)?) +(.*)", done.stdout, re.MULTILINE)
        assert lines, done.stderr
        return done.returncode, {subject: f"{verdict} {rest}" for verdict, subject, rest in lines}

    return run


def failed(lines):
    return [subject for subject, line in lines.items() if line.startswith("FAILED")]


def test_each_service_is_tried_and_timed_and_nothing_is_left(check, server, tmp_path):
    code, lines = check()
    assert code == 0 and all(re.match(r"ok \d+\.\d\d s", line) for line in lines.values())
    assert {
        "source",
        "source: green",
        "source: nir",
        "crop_map",
        "weather",
        "output",
        "worker",
    } < lines.keys()
    assert "maize 100%" in lines["crop_map"] and "read a block and wrote" in lines["worker"]
    read = {path for _, path, _ in server.requests if path.endswith(".TIF")}
    assert all("20200731" in path and "SR_B4" not in path for path in read)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("part", "status", "subject", "code", "advice"),
    [
        ("catalog.json", 503, "source", 1, "Try again later"),
        ("SR_B5", 403, "source: nir", 1, "refused"),
        ("SR_B5", 404, "source: nir", 1, "source.skip_unreadable"),
        ("crops.tif", 404, "crop_map", 2, "crops.tif"),
        ("station.csv", 503, "weather", 1, "503"),
    ],
)
def test_a_fault_is_named_and_the_rest_is_still_tried(check, server, part, status, subject, code, advice):
    server.fault = lambda _, path: status if part in path else None
    exit_code, lines = check()
    assert (exit_code, failed(lines)) == (code, [subject]) and advice in lines[subject]
    assert lines["output"].startswith("ok") and lines["worker"].startswith("ok")


@pytest.mark.parametrize("way_out", ["source.skip_unreadable=true", "source.exclude=*20200731*"])
def test_a_dead_scene_that_the_recipe_passes_over_is_no_fault(check, server, way_out):
    server.fault = lambda _, path: 404 if "20200731" in path and "SR_B5" in path else None
    code, lines = check(way_out)
    assert code == 0 and "20200715" in lines["source: nir"]


def test_an_empty_search_an_absent_bucket_and_an_absent_scheduler(check, bucket):
    code, lines = check("period=2019-07", "weather=null", "model.par=12")
    assert (code, failed(lines)) == (3, ["source"])
    code, lines = check(
        f"output={bucket}-absent/out", "network.timeout=1", scheduler=f"127.0.0.1:{free_port()}"
    )
    assert (code, failed(lines)) == (1, ["output", "worker"]) and "bucket exists" in lines["output"]


def test_a_model_that_lacks_an_input_is_found_out(check):
    code, lines = check("weather=null")
    assert (code, failed(lines)) == (2, ["model"])


def test_nobody_is_charged_without_consent(check, server, tmp_path):
    for path in tmp_path.glob("index/items/*.json"):
        item = path.read_text().replace('"roles"', '"storage:requester_pays": true, "roles"')
        path.write_text(item.replace("../../scenes", "s3://paid"))
    code, lines = check()
    assert code == 2 and "source.requester_pays: true" in lines["source: nir"]


def test_a_silent_server_is_given_up_at_the_deadline(recipe, server, scheduler):
    server.fault = lambda *_: STALL
    findings = {finding.subject: finding for finding in check_services(load_recipe(recipe), scheduler, 1)}
    assert all("had not finished" in findings[key].detail for key in ("source", "crop_map", "weather"))
