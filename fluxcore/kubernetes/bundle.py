"""A recipe and the small files that it names, as one flat folder that a ConfigMap can hold."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fluxcore.engine.backlog import output_store
from fluxcore.engine.recipe import Recipe
from fluxcore.errors import InputError, RecipeError, redact, warn
from fluxcore.geo.vectors import SUFFIXES
from fluxcore.imagery.products import read_provider
from fluxcore.kubernetes.dump import dump
from fluxcore.kubernetes.launch import CLUSTER_TEMPLATE
from fluxcore.models import model_type
from fluxcore.schema import locate, parse
from fluxcore.text import decode, parse_yaml, read_text
from fluxcore.weather.spec import find_provider

RECIPE = "recipe.yaml"
LARGEST_BUNDLE = 1_000_000
"""Bytes. A ConfigMap holds 1 MiB, with the cluster's template."""
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_UPLOAD = "Upload it to s3://, and give that URL."
_SHRINK = {"region": "Simplify its outline.", "crop_map.path": "Make it a raster on s3://."}
_SIGNED_URL = re.compile(r"://[^\s/@'\"]+:[^\s/@'\"]+@|[?&][\w-]*(?:sig|signature|token|key)=", re.IGNORECASE)
_LOOPBACK = re.compile(r"://(localhost|127\.[\d.]+|\[::1\])(?![\w.-])", re.IGNORECASE)


def bundle(recipe: Recipe) -> dict[str, bytes]:
    """Files by name. `RECIPE` is among them, and names the others by relative paths."""
    _check_settings(recipe.written, "The recipe")
    if output_store(recipe).local:
        raise RecipeError(
            f"output: {recipe.output} is a local folder, which pods cannot share and would lose. "
            "Use an object store, as in --set output=s3://bucket/prefix."
        )
    files = _Files()
    moved = dict(_places(recipe, files)) | dict(_model_files(recipe, files))
    values = recipe.written
    for key, value in moved.items():
        _replace(values, key, value)
    return files.add(RECIPE, dump(values).encode(), "The recipe")


def _places(recipe: Recipe, files: "_Files") -> Iterator[tuple[str, str]]:
    """The new value of each key outside the model that names a local file."""
    written, crops = recipe.written, recipe.crop_map
    if isinstance(region := written["region"], str) and region.strip().lower().endswith(SUFFIXES):
        yield "region", files.vectors("region", locate(region.strip(), recipe.base))
    sources = {
        "source.catalog": recipe.source,
        "series.shape_from.catalog": recipe.series.shape_from,
        "crop_map.source.catalog": crops and crops.source,
    }
    for key, source in sources.items():
        if source and _is_local(source.catalog):
            if not _is_yaml(source.catalog):
                raise _unshared(
                    key, source.catalog, "Upload the catalog and its scenes to s3://, and give its URL."
                )
            yield key, files.provider(key, source.catalog, read_provider(source.catalog).endpoint)
    if recipe.weather and _is_local(path := recipe.weather.source or ""):
        key, provider = "weather.source", find_provider(path)
        yield key, files.provider(key, path, provider.url) if provider else files.table(key, path)
    if crops and _is_local(path := crops.path or ""):
        if not path.lower().endswith(SUFFIXES) or "{year}" in path:
            raise _unshared("crop_map.path", path, "Upload the map to s3:// as a raster, and give that URL.")
        yield "crop_map.path", files.vectors("crop_map.path", path)
    classes = written["crop_map"].get("classes") if isinstance(written.get("crop_map"), dict) else None
    if isinstance(classes, str) and classes != "usda-cdl":
        yield "crop_map.classes", files.carry("crop_map.classes", locate(classes, recipe.base))


def _model_files(recipe: Recipe, files: "_Files") -> Iterator[tuple[str, str | list[str]]]:
    """Rasters are read tile by tile on the workers. Any other file is read once, by the run's own pod."""
    options, _, rasters = recipe.model_parts()
    for name, path in rasters.items():
        if _is_local(path):
            raise _unshared(f"model.{name}", path, _UPLOAD)
    for name, value in parse(model_type(recipe.model.name).options_type, options, "model", recipe.base):
        key = f"model.{name}"
        if _is_local(value):
            yield key, files.carry(key, value)
        elif isinstance(value, tuple) and any(map(_is_local, value)):
            yield key, [files.carry(key, item) if _is_local(item) else item for item in value]


def _replace(values: dict[str, Any], dotted: str, new: Any) -> None:
    """A short form, such as `weather: station.csv`, stays short."""
    key, _, rest = dotted.partition(".")
    if rest and isinstance(values[key], dict):
        _replace(values[key], rest, new)
    else:
        values[key] = new


class _Files:
    """Each method that takes a path returns the one by which the bundled recipe names the file."""

    def __init__(self) -> None:
        self._content: dict[str, bytes] = {}

    def add(self, name: str, data: bytes, what: str) -> dict[str, bytes]:
        self._content[name] = data
        if sum(map(len, self._content.values())) > LARGEST_BUNDLE:
            raise RecipeError(
                f"{what}: the recipe's files pass the {LARGEST_BUNDLE / 1e6:g} MB that a ConfigMap holds. "
                + _SHRINK.get(what, _UPLOAD if what == "weather.source" else "Use smaller files.")
            )
        return self._content

    def carry(self, key: str, path: str, data: bytes | None = None) -> str:
        data = _read(key, Path(path)) if data is None else data
        # A table's name may tell its site and format, so as much of it is kept as a ConfigMap allows.
        name = re.sub(r"[^\w.-]|^\.", "_", Path(path).name[-200:], flags=re.ASCII)
        while name in (RECIPE, CLUSTER_TEMPLATE) or self._content.get(name, data) != data:
            name = f"_{name}"
        self.add(name, data, key)
        return f"./{name}"

    def vectors(self, key: str, path: str) -> str:
        main = Path(path)
        if main.suffix.lower() != ".shp":
            return self.carry(key, path)
        for part in main.parent.iterdir():
            if part.stem == main.stem and part.suffix.lower() in (".shp", *_SHAPEFILE_PARTS):
                self.add(f"{key}{part.suffix.lower()}", _read(key, part), key)
        return f"./{key}.shp"

    def table(self, key: str, path: str) -> str:
        """With its site's BADM file, which gives an AmeriFlux table its place and clock."""
        if Path(path).is_dir() or (not Path(path).exists() and re.search(r"[*?[]", path)):
            raise _unshared(
                key, path, "Upload it to s3:// as one netCDF file or Zarr store, and give that URL."
            )
        data = _read(key, Path(path))
        for badm in sorted(Path(path).parent.glob("AMF_*_BIF_*.xlsx")):
            if badm.name.split("_")[1] in Path(path).name + decode(data[:4096]):
                self.carry(key, str(badm))
        return self.carry(key, path, data)

    def provider(self, key: str, path: str, url: str | None) -> str:
        if not url or "://" not in locate(url):
            raise _unshared(key, f"What {path} points to", _UPLOAD)
        values = parse_yaml(read_text(path, "provider file"), path)
        _check_settings(values, path)
        return self.carry(key, path, dump(values).encode())


def _read(key: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_BUNDLE + 1)
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}. Check the path.") from None
    if _SIGNED_URL.search(decode(data)):
        raise RecipeError(f"{key}: {path} holds a URL with a token, which a manifest would show. Remove it.")
    return data


def _check_settings(values: Any, where: str, key: str = "") -> None:
    if isinstance(values, dict):
        for name, value in values.items():
            _check_settings(value, where, f"{key}.{name}".lstrip("."))
    elif isinstance(values, list):
        for value in values:
            _check_settings(value, where, key)
    elif isinstance(values, str):
        if redact(values) != values:
            raise RecipeError(
                f"{where}: {key} holds a token, a login or a URL's query, which a manifest would show. "
                "Remove it. Put credentials in a Kubernetes Secret, and name that with --secret."
            )
        if key.endswith("storage.profile"):
            raise RecipeError(
                f"{where}: {key} names an AWS profile, and pods have none. Remove it, and give credentials "
                "with --secret or --service-account."
            )
        if _LOOPBACK.search(values):
            warn(f"{key} is {values}, which in a pod means the pod itself.")


def _is_local(value: Any) -> bool:
    """A parsed recipe holds each path as an absolute one."""
    return isinstance(value, str) and "://" not in value and Path(value).is_absolute()


def _is_yaml(path: str) -> bool:
    return path.lower().endswith((".yaml", ".yml"))


def _unshared(key: str, what: str, remedy: str) -> RecipeError:
    return RecipeError(f"{key}: {what} is on this machine, where pods cannot read it. {remedy}")
