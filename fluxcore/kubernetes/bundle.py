"""A recipe and the small files that it names, as one flat folder that a ConfigMap can hold."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from fluxcore.engine.backlog import output_store
from fluxcore.engine.recipe import Recipe
from fluxcore.errors import InputError, RecipeError, redact, warn
from fluxcore.geo.vector_files import SUFFIXES, is_vector_file, suffix_of
from fluxcore.imagery.cover_specs import CoverMapSpec, legend_name
from fluxcore.imagery.products import read_provider
from fluxcore.imagery.search import SourceSpec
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
_SHRINK = {"region": "Simplify its outline.", "crop_map.path": _UPLOAD, "land_cover.path": _UPLOAD}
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
        values = _replace(values, key, value)
    return files.add(RECIPE, dump(values).encode(), "The recipe")


def _places(recipe: Recipe, files: "_Files") -> Iterator[tuple[str, str]]:
    """The new value of each key outside the model that names a local file."""
    written = recipe.written
    region = written["region"].get("path") if isinstance(written["region"], dict) else written["region"]
    if isinstance(region, str | Path) and suffix_of(str(region).strip()) in SUFFIXES:
        path = locate(str(region).strip(), recipe.base)
        if _is_local(path):
            yield "region.path", files.vectors("region", path)
    sources = dict(zip(recipe.source_keys, recipe.sources, strict=True))
    for key, source in (sources | {"series.shape_from": recipe.series.shape_from}).items():
        yield from _source_files(key, source, files)
    if recipe.weather and _is_local(path := recipe.weather.source or ""):
        key, provider = "weather.source", find_provider(path)
        yield (
            key,
            files.provider(key, path, [store.url for store in provider.stores])
            if provider
            else files.table(key, path),
        )
    for spec in filter(None, (recipe.crop_map, recipe.land_cover)):
        yield from _map_files(spec, recipe, files)
    if isinstance(written.get("covers"), str | Path):
        path = locate(str(written["covers"]), recipe.base)
        if _is_local(path):
            yield "covers", files.carry("covers", path)


def _source_files(key: str, source: SourceSpec | None, files: "_Files") -> Iterator[tuple[str, str]]:
    if source is None:
        return
    for name, raster in (source.rasters or {}).items():
        if _is_local(raster.path):
            raise _unshared(f"{key}.rasters.{name}", raster.path, _UPLOAD)
    key, path = f"{key}.catalog", source.catalog
    if _is_local(path):
        if not _is_yaml(path):
            raise _unshared(key, path, "Upload the catalog and its scenes to s3://, and give its URL.")
        yield key, files.provider(key, path, [read_provider(path).endpoint])


def _map_files(spec: CoverMapSpec, recipe: Recipe, files: "_Files") -> Iterator[tuple[str, str]]:
    yield from _source_files(f"{spec.key}.source", spec.source, files)
    key, path = f"{spec.key}.path", spec.path or ""
    if _is_local(path):
        if "{year}" in path or not is_vector_file(path):
            raise _unshared(key, path, "Upload the map to s3://, and give that URL.")
        yield key, files.vectors(key, path)
    written = recipe.written[spec.key]
    classes = written.get("classes") if isinstance(written, dict) else None
    if isinstance(classes, str | Path) and legend_name(str(classes)) not in recipe.covers.legends:
        key, path = f"{spec.key}.classes", locate(str(classes), recipe.base)
        if _is_local(path):
            yield key, files.carry(key, path)


def _model_files(recipe: Recipe, files: "_Files") -> Iterator[tuple[str, str | list[str]]]:
    """Rasters are read tile by tile on the workers. Any other file is read once, by the run's own pod."""
    options, _, rasters = recipe.model_parts()
    for name, raster in rasters.items():
        if _is_local(raster.path):
            raise _unshared(f"model.{name}", raster.path, _UPLOAD)
    for name, value in parse(model_type(recipe.model.name).options_type, options, "model", recipe.base):
        key = f"model.{name}"
        if _is_local(value):
            yield key, files.carry(key, value)
        elif isinstance(value, tuple) and any(map(_is_local, value)):
            yield key, [files.carry(key, item) if _is_local(item) else item for item in value]


def _replace(values: Any, dotted: str, new: Any) -> Any:
    """A copy of `values` with a dotted key changed. A short form, such as `weather: a.csv`, stays short."""
    key, _, rest = dotted.partition(".")
    if key.isdigit() and isinstance(values, list | tuple):
        return [_replace(item, rest, new) if place == int(key) else item for place, item in enumerate(values)]
    if key and isinstance(values, dict):
        return values | {key: _replace(values[key], rest, new)}
    return new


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
        if main.is_dir():
            return self.carry(key, f"{path}.zip", _zipped(key, main))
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

    def provider(self, key: str, path: str, urls: Iterable[str | None]) -> str:
        if not all(url and "://" in locate(url) for url in urls):
            raise _unshared(key, f"What {path} points to", _UPLOAD)
        values = parse_yaml(read_text(path, "provider file"), path)
        _check_settings(values, path)
        return self.carry(key, path, dump(values).encode())


def _zipped(key: str, geodatabase: Path) -> bytes:
    """A folder as one file, whose bytes depend on the content alone."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for part in sorted(filter(Path.is_file, geodatabase.iterdir())):
            data = _read(key, part)
            if len(data) > LARGEST_BUNDLE or packed.tell() > LARGEST_BUNDLE:
                raise _unshared(key, str(geodatabase), f"It is too large for a ConfigMap. Zip it. {_UPLOAD}")
            archive.writestr(zipfile.ZipInfo(f"{geodatabase.name}/{part.name}"), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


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
