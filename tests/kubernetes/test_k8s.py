"""What `fluxcore k8s` prints, and what it refuses."""

import json
import re
import socket
from pathlib import Path

import numpy as np
import pytest
import shapely
import yaml

from fluxcore.engine.recipe import load_recipe
from fluxcore.errors import RecipeError
from fluxcore.kubernetes.cron import parse_schedule
from tests.conftest import ROOT
from tests.support import scenes
from tests.support.kubernetes import (
    by_kind,
    cluster_template,
    config_files,
    job_spec,
    mount,
    runner_spec,
    validate,
)

IMAGE = "registry.example.org:5000/team/fluxcore:0.1.0"
RECIPE = {
    "name": "Mead_GPP",
    "region": [-96.55, 41.12, -96.38, 41.22],
    "period": "last 30 days",
    "source": "s3://scenes/catalog.json",
    "model": {"name": "gpp", "crop": "maize"},
    "output": "s3://maps/mead",
}
FIELD = shapely.box(-96.5, 41.1, -96.4, 41.2)


@pytest.fixture(autouse=True)
def _no_network(monkeypatch):
    for owner, name in ((socket.socket, "connect"), (socket, "getaddrinfo")):
        monkeypatch.setattr(owner, name, lambda *_, **__: pytest.fail("it used the network"))


@pytest.fixture
def k8s(cli, tmp_path):
    def run(*arguments, **changes):
        path = scenes.save(RECIPE | changes, tmp_path / "mead.yaml")
        return cli("k8s", path, "--image", IMAGE, *arguments)

    return run


@pytest.fixture
def render(k8s):
    def run(*arguments, **changes):
        result = k8s(*arguments, **changes)
        assert result.returncode == 0, result.stderr
        return by_kind(result.stdout)

    return run


@pytest.fixture
def in_pod(render, tmp_path_factory):
    """The recipe as its pod would load it, and the folder that it lies in."""

    def load(**changes):
        files = config_files(render(**changes)["ConfigMap"])
        assert all(re.fullmatch(r"(?!\.\.)[-._a-zA-Z0-9]{1,253}", name) for name in files)
        folder = mount(tmp_path_factory.mktemp("pod"), files)
        return load_recipe(folder / "recipe.yaml"), folder

    return load


def pods(objects):
    cluster = cluster_template(objects)["spec"]
    return runner_spec(objects), cluster["scheduler"]["spec"], cluster["worker"]["spec"]


def refused(result, *words):
    assert (result.returncode, result.stdout) == (2, "")
    assert all(word in result.stderr for word in words), result.stderr


@pytest.mark.parametrize(
    ("arguments", "version", "kinds"),
    [
        ("--secret s3", "1.29", "ServiceAccount Role RoleBinding NetworkPolicy ConfigMap Job"),
        (
            "--schedule @daily --namespace maps --service-account mine",
            "1.37",
            "Role RoleBinding NetworkPolicy ConfigMap CronJob",
        ),
        ("--single-pod", "1.37", "ServiceAccount ConfigMap Job"),
        ("--single-pod --schedule @daily", "1.29", "ServiceAccount ConfigMap CronJob"),
    ],
)
def test_every_form_fits_the_schemas(render, arguments, version, kinds):
    objects = render(*arguments.split())
    assert list(objects) == kinds.split()
    for manifest in objects.values():
        validate(manifest, version)
    if "Role" in objects:
        validate(cluster_template(objects))
        [subject] = objects["RoleBinding"]["subjects"]
        assert {pod["serviceAccountName"] for pod in pods(objects)} == {subject["name"]}
        assert objects["RoleBinding"]["roleRef"]["name"] == objects["Role"]["metadata"]["name"]


def test_the_schemas_notice_a_misspelt_field(render):
    objects = render()
    cluster = cluster_template(objects)
    cluster["spec"]["worker"]["spec"]["restartPolicey"] = runner_spec(objects)["restartPolicey"] = "Never"
    for manifest in (cluster, objects["Job"]):
        with pytest.raises(pytest.importorskip("jsonschema").ValidationError, match="restartPolicey"):
            validate(manifest)


def test_a_schedule_has_a_deadline_retries_and_no_overlap(render):
    objects = render(
        "--schedule", "0  6 * * MON", "--deadline", "1.5", "--retries", "4", "--namespace", "maps"
    )
    cron, job = objects["CronJob"]["spec"], job_spec(objects)
    assert (cron["schedule"], cron["concurrencyPolicy"]) == ("0 6 * * MON", "Forbid")
    assert (job["activeDeadlineSeconds"], job["backoffLimit"]) == (5400, 4)
    [final] = [
        rule["onExitCodes"] for rule in job["podFailurePolicy"]["rules"] if rule["action"] == "FailJob"
    ]
    assert final["values"] == [2, 3]
    assert final["containerName"] == runner_spec(objects)["containers"][0]["name"]
    assert runner_spec(objects)["restartPolicy"] == "Never"
    assert {manifest["metadata"]["namespace"] for manifest in objects.values()} == {"maps"}
    assert yaml.safe_load(objects["ConfigMap"]["data"]["recipe.yaml"]) == RECIPE


def test_pods_have_only_what_they_need(render):
    objects = render("--secret", "s3", "--workers", "7", "--memory", "2")
    runner, scheduler, worker = pods(objects)
    policy = objects["NetworkPolicy"]["spec"]["podSelector"]["matchLabels"].items()
    for owner in (job_spec(objects)["template"], cluster_template(objects)):
        assert policy <= owner["metadata"]["labels"].items()
    for pod in (runner, scheduler, worker):
        [container] = pod["containers"]
        assert pod["securityContext"]["runAsNonRoot"] and pod["automountServiceAccountToken"] is False
        assert container["securityContext"]["readOnlyRootFilesystem"] and container["image"] == IMAGE
        assert [m["mountPath"] for m in container["volumeMounts"] if not m.get("readOnly")] == ["/tmp"]
        assert ("serviceAccountToken" in str(pod["volumes"])) == (pod is runner)
        assert container.get("envFrom") == (None if pod is scheduler else [{"secretRef": {"name": "s3"}}])
        assert pod is runner or "restartPolicy" not in pod  # the operator makes Deployments of these
    assert worker["containers"][0]["resources"]["limits"] == {"cpu": "1", "memory": "2Gi"}
    assert cluster_template(objects)["spec"]["worker"]["replicas"] == 7
    [single] = runner_spec(render("--single-pod", "--workers", "3"))["containers"]
    assert single["resources"]["requests"] == {"cpu": "3", "memory": "12Gi"}


def test_names_are_short_and_tell_outputs_apart(render):
    valid = pytest.importorskip("dask_kubernetes.constants").VALID_CLUSTER_NAME
    changes = [{"name": name} for name in ("a" * 100, "a" * 99, "a" * 25 + "._b", "2020", "A_b", "a.b")]
    names = [
        render(**change)["Job"]["metadata"]["name"] for change in (*changes, {}, {"output": "s3://other"})
    ]
    assert len(set(names)) == len(names)
    assert all(name[0].isalpha() and valid.match(f"{name}-0123abcd") for name in names)


def test_a_changed_recipe_keeps_its_job_and_gets_a_new_config_map(render):
    first, changed = render(), render("--set", "model.crop=soybean")
    assert first == render()
    assert first["Job"]["metadata"] == changed["Job"]["metadata"]
    assert first["ConfigMap"]["metadata"]["name"] != changed["ConfigMap"]["metadata"]["name"]


@pytest.mark.parametrize("text", ["$(HOME) `id`", "a\n---\nkind: Pod", "1e3", "no", "é\u00a0°C \u2028x"])
def test_text_stays_text(k8s, tmp_path, text):
    (tmp_path / "t.csv").write_text("time,TA\n")
    changes = {"output": f"s3://maps/{text}", "weather": {"source": "t.csv", "sheet": text}}
    result = k8s("--set", f"weather={json.dumps(changes['weather'])}", output=changes["output"])
    objects = by_kind(result.stdout)
    recipe = load_recipe(mount(tmp_path / "pod", config_files(objects["ConfigMap"])) / "recipe.yaml")
    assert (recipe.output, recipe.weather.sheet) == (changes["output"], text)
    assert result.stdout.isascii() and "s3://" not in str(pods(objects))


def test_names_that_look_like_numbers_or_booleans_are_quoted(k8s):
    printed = k8s("--secret", "1e3", "--namespace", "n").stdout
    assert 'name: "1e3"' in printed and 'namespace: "n"' in printed


def test_small_files_travel_byte_for_byte(in_pod, tmp_path):
    files = {
        "my field.geojson": shapely.to_geojson(FIELD).encode("utf-16"),
        "AMF_US-Ne1_BASE_HR_1-5.csv": "TIMESTAMP_START;TA (°C)\r\n".encode("cp1252"),
        "AMF_US-Ne1_BIF_20200101.xlsx": b"PK\x03\x04",
        "AMF_US-Ne2_BIF_20200101.xlsx": b"PK\x03\x05",
        "a/recipe.yaml": b"format_version: 1\nmodel: gpp\n",
        "b/recipe.yaml": b"format_version: 1\nmodel: gpp\nsource: b\n",
        "codes.csv": b"1,maize\n7,soybean\n",
        "mine.yaml": b"endpoint: https://stac.example.org/v1  # a remark\n",
    }
    for name, data in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(data)
    recipe, folder = in_pod(
        region="my field.geojson",
        source="mine.yaml",
        weather=str(tmp_path / "AMF_US-Ne1_BASE_HR_1-5.csv"),
        model={"name": "gpp", "coefficients": ["a/recipe.yaml", "b/recipe.yaml"]},
        crop_map={"path": "s3://maps/{year}.tif", "classes": "codes.csv"},
    )
    assert str(tmp_path) not in (folder / "recipe.yaml").read_text()
    assert recipe.region.geometry.equals(FIELD) and recipe.crop_map.classes["soybean"] == ("7",)
    assert yaml.safe_load(Path(recipe.source.catalog).read_text()) == {
        "endpoint": "https://stac.example.org/v1"
    }
    table = Path(recipe.weather.source)
    assert table.read_bytes() == files[table.name]
    assert [path.name for path in table.parent.glob("*.xlsx")] == ["AMF_US-Ne1_BIF_20200101.xlsx"]
    carried = [(folder / name).read_bytes() for name in recipe.written["model"]["coefficients"]]
    assert carried == [files["a/recipe.yaml"], files["b/recipe.yaml"]]


def test_a_shapefile_travels_with_its_parts(in_pod, tmp_path):
    from pyogrio.raw import write

    write(
        tmp_path / "a b.shp", np.array([FIELD.wkb], object), [], [], crs="EPSG:4326", geometry_type="Polygon"
    )
    recipe, _ = in_pod(region="a b.shp", crop_map="a b.shp")
    assert recipe.region.geometry.equals(FIELD) and Path(recipe.crop_map.path).with_suffix(".prj").exists()


def test_sources_land_cover_covers_and_a_layer_of_a_geodatabase_travel(in_pod, tmp_path):
    from pyogrio.raw import write

    shapes = {"yard": FIELD.centroid.buffer(0.001), "fields": FIELD}
    for layer, shape in shapes.items():
        where = {"layer": layer, "driver": "OpenFileGDB", "crs": "EPSG:4326", "geometry_type": "Polygon"}
        write(tmp_path / "farm.gdb", np.array([shape.wkb], object), [], [], **where)
    (tmp_path / "mine.yaml").write_text("endpoint: https://stac.example.org/v1")
    (tmp_path / "covers.yaml").write_text("quinoa: {parent: cropland}")
    (tmp_path / "codes.csv").write_text("1,quinoa\n2,grassland\n")
    recipe, folder = in_pod(
        region={"path": "farm.gdb", "layer": "fields"},
        source=["planetary-computer", {"catalog": "mine.yaml", "exclude": "LC08*"}],
        covers="covers.yaml",
        land_cover={"path": "s3://maps/cover.tif", "classes": "codes.csv"},
        crop_map={"path": "s3://maps/crops.tif", "classes": "CDL"},
    )
    assert str(tmp_path) not in (folder / "recipe.yaml").read_text()
    assert recipe.region.geometry.hausdorff_distance(FIELD) < 1e-6
    assert folder in Path(recipe.sources[1].catalog).parents and recipe.sources[1].exclude == ("LC08*",)
    assert recipe.land_cover.classes["quinoa"] == ("1",)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"source": ["planetary-computer", "index/catalog.json"]}, ("source.1.catalog", "Upload")),
        ({"source": {"rasters": {"nir": "{date}.tif"}}}, ("source.rasters.nir", "Upload")),
        ({"land_cover": {"path": "cover.tif", "classes": "igbp"}}, ("land_cover.path", "Upload")),
        ({"output": "out"}, ("output:", "--set output=s3://")),
        ({"output": "file:///data/out"}, ("output:", "local folder")),
        ({"output": None}, ("no `output`",)),
        ({"source": "index/catalog.json"}, ("source.catalog", "Upload")),
        ({"source": "local.yaml"}, ("source.catalog", "Upload")),
        ({"series": {"shape_from": "modis/catalog.json"}}, ("series.shape_from", "Upload")),
        ({"crop_map": "crops/catalog.json"}, ("crop_map.source", "Upload")),
        ({"crop_map": "cdl.tif"}, ("crop_map.path", "Upload")),
        ({"model": {"name": "tseb-pt", "lai": "lai.tif"}}, ("model.lai", "Upload")),
        (
            {"model": {"name": "tseb-pt", "coefficients": "gone.json"}},
            ("model.coefficients", "Check the path"),
        ),
        ({"weather": "era5/*.nc"}, ("weather.source", "Upload")),
        ({"weather": "."}, ("weather.source", "Upload")),
        ({"weather": "large.csv"}, ("weather.source", "1 MB", "Upload")),
        ({"storage": {"profile": "work"}}, ("storage.profile", "--secret")),
        ({"source": "https://stac.example.org/catalog.json?sig=hunter2"}, ("source holds", "--secret")),
        ({"storage": {"endpoint_url": "https://me:hunter2@s3.example.org"}}, ("storage.endpoint_url",)),
        ({"output": "s3://maps/dummy-secret-key"}, ("output holds",)),
        ({"source": "signed.yaml"}, ("signed.yaml: endpoint", "--secret")),
        ({"weather": "signed.csv"}, ("signed.csv", "token")),
    ],
)
def test_what_pods_cannot_share_or_must_not_show_is_refused(k8s, tmp_path, changes, words):
    (tmp_path / "local.yaml").write_text("endpoint: index/catalog.json")
    (tmp_path / "signed.yaml").write_text("endpoint: https://stac.example.org?code=hunter2")
    (tmp_path / "signed.csv").write_text("# From https://example.org/t.csv?api_key=hunter2\ntime,TA\n")
    (tmp_path / "large.csv").write_text("1,2\n" * 250_001)
    refused(result := k8s(**changes), *words)
    assert "hunter2" not in result.stderr and "dummy-secret-key" not in result.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ("--image", "fluxcore:1\nkind: Pod"),
        ("--image", "team/FluxCore"),
        ("--image", ""),
        ("--secret", "AWS_SECRET_ACCESS_KEY=hunter2"),
        ("--namespace", "a.b"),
        ("--service-account", "$(NAME)"),
        ("--deadline", "0"),
        ("--deadline", "nan"),
        ("--schedule", ""),
        ("--workers", "0"),
    ],
)
def test_wrong_options_are_refused(k8s, arguments):
    refused(result := k8s(*arguments), arguments[0])
    assert "hunter2" not in result.stderr


def test_warnings_stay_off_standard_output(k8s, tmp_path):
    (tmp_path / "t.csv").write_text("1,2 °C\n" * 25_000, "utf-8")
    local = {"endpoint_url": "http://localhost:9000"}
    result = k8s("--schedule", "@daily", period="2020", weather="t.csv", storage=local)
    assert "CronJob" in by_kind(result.stdout)
    assert all(words in result.stderr for words in ("Every run will map", "--server-side", "the pod itself"))


@pytest.mark.parametrize(
    "text", ["@weekly", "*/15 0-23/2 1,15 jan-MAR ?", "5/10 6 * * sun-sat", "0 0 29 2 *", "0 0 31 2 1"]
)
def test_schedules(text):
    assert parse_schedule(f" {text}\n") == text


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("daily", "this has 1"),
        ("0 0 6 * * *", "this has 6"),
        ("TZ=UTC 0 6 * * *", "this has 6"),
        ("60 * * * *", "minute '60'"),
        ("0 6 * * 7", "from 0 to 6"),
        ("0 6 0 * *", "day '0'"),
        ("0 6 L * *", "day 'l'"),
        ("0 6 * nov-feb *", "backwards"),
        ("*/0 * * * *", "not like"),
        ("0 ٦ * * *", "not like"),
        ("0 0 31 4,6 *", "never comes"),
    ],
)
def test_wrong_schedules(text, reason):
    with pytest.raises(RecipeError, match=reason):
        parse_schedule(text)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("mead-gpp", ("--set", "output=s3://maps/mead")), ("corn-belt", ("--schedule", "0 6 * 5-10 1"))],
)
def test_the_ready_recipes_render_cleanly(cli, name, arguments):
    result = cli("k8s", ROOT / "pipelines" / f"{name}.yaml", "--image", IMAGE, *arguments)
    assert (result.returncode, result.stderr) == (0, "")
    assert yaml.safe_load(by_kind(result.stdout)["ConfigMap"]["data"]["recipe.yaml"])["name"] == name


def test_the_image_has_the_user_that_pods_run_as(render):
    user = runner_spec(render())["securityContext"]
    assert f"\nUSER {user['runAsUser']}:{user['runAsGroup']}\n" in (ROOT / "deploy/Dockerfile").read_text()
