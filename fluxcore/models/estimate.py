"""`estimate`: a model on an xarray Dataset of any shape."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fluxcore.covers.fractions import fractions_from_labels, is_land_cover, mapped_covers
from fluxcore.covers.table import CoverTable, cover_table, fraction_name
from fluxcore.errors import InputError, suggest, warn
from fluxcore.flags import Flag, flag_dtype
from fluxcore.models import create_model, model_type, split_options
from fluxcore.models.alignment import on_one_grid, without_padding
from fluxcore.models.base import Context, Model
from fluxcore.models.empty_inputs import empty_inputs
from fluxcore.models.kernels import apply
from fluxcore.physics.sun import solar_day
from fluxcore.quantities import INPUTS, Quantity, find_input, misspellings
from fluxcore.quantities.sampling import COVER_FRACTION
from fluxcore.units import convert

_SPELLINGS = {"latitude": "lat", "longitude": "lon"}
_LABELS = ("cover", "crop")
_HEIGHTS = ("wind_height", "air_height")

# By glossary unit: the range that values fall in when they are in a commonly mistaken unit, and the remedy.
_MISTAKES = {
    "1": (2.0, np.inf, "raw counts or percent; scale it to a fraction from 0 to 1"),
    "K": (-90.0, 100.0, "°C; add 273.15"),
    "kPa": (8.0, np.inf, "hPa or Pa; convert it to kPa"),
}


def estimate(model: str, dataset: xr.Dataset | Mapping[str, Any], **options: Any) -> xr.Dataset:
    """Run a model on a Dataset of glossary quantities. The result is lazy if the input is.

    Args:
        model: The name of a model, such as "gpp" or "tseb-pt".
        dataset: The inputs, which are broadcast against each other. A `units` attribute is honoured;
            without one the glossary's unit is assumed. `time` (UTC), `lat` and `lon` are read where the
            model needs the sun, and `flags`, if present, carry over into the result. Land cover is given as
            `<cover>_fraction`, or as names in `cover` and `crop`. The attributes `sensor`, `wind_height`,
            `air_height` and `gridded_weather`, which `open_cube` sets, describe the inputs to the model.
        **options: The model's options, and `covers` for covers of your own. An input may be given here
            too, as a number or a DataArray.

    Returns:
        The model's results and `flags`. A pixel without a value has its reason in `flags`. Where results
        are per square metre of some covers only, `cover_fraction` is their share of each pixel.
    """
    dataset = _as_dataset(dataset)
    aligned = on_one_grid(
        {f"the dataset's {key}": array for key, array in dataset.data_vars.items()} | options
    )
    options = {key: aligned[key] for key in options}
    covers = cover_table(options.pop("covers", None))
    labels = {key: options.pop(key) for key in _LABELS if isinstance(options.get(key), xr.DataArray)}
    own, extra = split_options(model, options, covers)
    inputs = _cover_inputs(dataset, labels, covers) | _known_inputs(dataset, extra, covers)
    fields = model_type(model).options_type.model_fields
    own = {name: dataset.attrs[name] for name in _HEIGHTS if name in dataset.attrs and name in fields} | own
    context = Context(
        frozenset(inputs),
        dataset.attrs.get("sensor"),
        covers=covers,
        gridded_weather=bool(dataset.attrs.get("gridded_weather")),
    )
    settled = create_model(model, own, context)
    for message in (*misspellings(map(str, dataset.data_vars), inputs), *settled.warnings):
        warn(message)
    if unread := [name for name in extra if name not in settled.scene.inputs]:
        warn(f"The {settled.name} model does not read {', '.join(unread)} with these options.")
    return xr.Dataset(_results(settled, inputs), attrs=_provenance(settled))


def _results(model: Model, inputs: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    names = [*model.scene.inputs, *(["flags"] if "flags" in inputs else [])]
    arrays = {name: _in_glossary_unit(name, inputs[name]) for name in names}
    dtype = np.result_type(np.float32, *(arrays[name].dtype for name in names if _is_imagery(name))).type
    outputs = xr.apply_ufunc(
        partial(_on_arrays, model, names, dtype),
        *arrays.values(),
        output_core_dims=[()] * (len(model.scene.outputs) + 1),
        output_dtypes=[*(dtype for _ in model.scene.outputs), flag_dtype(model.flags)],
        dask="parallelized",
        keep_attrs=True,
    )
    results = dict(zip((*model.scene.outputs, "flags"), outputs, strict=True))
    first = results[model.scene.outputs[0]]
    if first.chunks is None and first.size > 1 and first.isnull().all():
        given = dict(zip(arrays, (array.values for array in xr.broadcast(*arrays.values())), strict=True))
        if blamed := empty_inputs(model.scene.required, given):
            warn(" ".join(["The result is empty.", *blamed]))
    for name in model.scene.outputs:
        results[name].attrs = describe(model.result(name))
    results["flags"].attrs = describe_flags(model.flags)
    if model.per_cover:
        fraction = xr.zeros_like(results["flags"], dtype)
        for cover in model.per_cover:
            fraction = fraction + arrays[fraction_name(cover)]
        fraction.attrs = describe(COVER_FRACTION)
        results[COVER_FRACTION.name] = fraction.clip(0, 1, keep_attrs=True).astype(dtype)
    return results


def describe(quantity: Quantity) -> dict[str, Any]:
    """CF attributes of a variable, and what it is a value of.

    Args:
        quantity: What the variable holds.
    """
    return {
        "long_name": quantity.description,
        "units": quantity.unit,
        "time_support": quantity.time,
        "area_support": quantity.area,
    }


def describe_flags(flags: tuple[Flag, ...]) -> dict[str, Any]:
    """CF attributes of a bit field.

    Args:
        flags: Its bits.
    """
    return {
        "long_name": "Why a value is missing, or what to beware of",
        "flag_masks": np.array([flag.mask for flag in flags], flag_dtype(flags)),
        "flag_meanings": " ".join(flag.name for flag in flags),
    }


def _provenance(model: Model) -> dict[str, Any]:
    return {
        "model": model.name,
        "model_version": model.version,
        "references": "\n".join(citation.text for citation in model.citations),
        "comment": "\n".join(model.notes),
    }


def _on_arrays(model: Model, names: list[str], dtype: type, *arrays: NDArray) -> tuple[NDArray, ...]:
    return tuple(
        apply(model, model.scene, model.compute, dict(zip(names, arrays, strict=True)), dtype).values()
    )


def _is_imagery(name: str) -> bool:
    return name in INPUTS and INPUTS[name].kind == "imagery"


def _as_dataset(dataset: Any) -> xr.Dataset:
    """The plain arrays of a mapping line up from the right, as in numpy, and do not each get an axis."""
    if isinstance(dataset, xr.Dataset):
        return without_padding(dataset)
    if isinstance(dataset, Mapping):
        dataset = on_one_grid(dataset)
    try:
        if isinstance(dataset, Mapping):
            ranks = {k: np.ndim(v) for k, v in dataset.items() if isinstance(v, list | np.ndarray | pd.Index)}
            dimensions = [f"dim_{axis}" for axis in range(max(ranks.values(), default=0))]
            plain = {key: (dimensions[-rank:], dataset[key]) for key, rank in ranks.items() if rank}
            dataset = {**dataset, **plain}
        return xr.Dataset(dataset)
    except (TypeError, ValueError) as error:
        raise InputError(f"estimate takes an xarray Dataset, or a mapping of named inputs: {error}") from None


def _cover_inputs(
    dataset: xr.Dataset, given: Mapping[str, xr.DataArray], covers: CoverTable
) -> dict[str, xr.DataArray]:
    """Fractions from the names in `cover` and `crop`. A dataset's own fractions of crops lie over them."""
    labels = {key: dataset[key] for key in _LABELS if key in dataset.variables} | dict(given)
    for key in [key for key, array in labels.items() if array.dtype.kind in "fiub"]:
        codes = labels.pop(key)
        if key in given:
            raise InputError(f"{key} should hold names such as maize or ENF, and not a map's codes.")
        if codes.chunks or codes.notnull().any():  # a column that is empty throughout is read as numbers
            warn(f"{key} is not read, since it holds numbers and not names such as maize or ENF.")
    own = mapped_covers(covers, set(map(str, dataset.variables)))
    if own:
        labels = {key: labels[key] for key in labels if key == "cover" and not is_land_cover(covers, own)}
    if not labels:
        return {}
    arrays = dict(zip(labels, xr.broadcast(*labels.values()), strict=True))
    fractions, unknown = fractions_from_labels(covers, **{key: array.values for key, array in arrays.items()})
    if unknown:
        warn(
            f"No cover is called {', '.join(map(repr, unknown[:8]))}, so those labels are passed over. "
            f"{suggest(unknown[0], covers)} Covers of your own go in `covers`."
        )
    like = next(iter(arrays.values()))
    rest = np.maximum(1 - sum(dataset[fraction_name(name)].fillna(0) for name in own), 0) if own else 1
    return {name: xr.DataArray(values, like.coords, like.dims) * rest for name, values in fractions.items()}


def _known_inputs(
    dataset: xr.Dataset, extra: Mapping[str, Any], covers: CoverTable
) -> dict[str, xr.DataArray]:
    inputs = {}
    for key in dataset.variables:
        name = _SPELLINGS.get(str(key), str(key))
        if name in INPUTS or name == "flags" or covers.cover_of_fraction(name):
            inputs[name] = dataset[key]
    # Numbers along a dimension called time are only positions.
    for key in ("time", "pixel_time"):
        if key in dataset.variables and dataset[key].dtype.kind not in "fiu":
            inputs["time"] = dataset[key]
    for name, value in extra.items():
        if isinstance(value, bool) or not isinstance(value, Real | xr.DataArray):
            unit = INPUTS[name].unit if name in INPUTS else "1"
            raise InputError(f"{name} should be a number in {unit} or a DataArray, not {value!r}.")
        inputs[name] = xr.DataArray(value)
    if "time" in inputs:
        time = inputs["time"] = _as_utc(inputs["time"])
        inputs["day"] = xr.apply_ufunc(
            _local_day, time, inputs.get("lon", 0.0), dask="parallelized", output_dtypes=[time.dtype]
        )
    return inputs


def _local_day(time: NDArray, lon: NDArray) -> NDArray:
    """A stamp of exactly midnight is a date, and is not moved to the solar day before it."""
    return np.where(time == time.astype("datetime64[D]"), time, solar_day(time, lon))


def _as_utc(time: xr.DataArray) -> xr.DataArray:
    if isinstance(time.dtype, np.dtype) and time.dtype.kind == "M":
        return time.astype("datetime64[ns]")
    values = np.asarray(time.to_index() if time.ndim == 1 else time.values)
    try:
        stamps = pd.to_datetime(values.ravel(), utc=True, format="ISO8601")
    except (TypeError, ValueError):
        raise InputError("time should hold datetime64 values or ISO 8601 text, in UTC.") from None
    values = stamps.tz_localize(None).to_numpy("datetime64[ns]").reshape(values.shape)
    return xr.DataArray(values, dims=time.dims, coords=time.coords)


def _in_glossary_unit(name: str, array: xr.DataArray) -> xr.DataArray:
    if name == "flags":
        return array.fillna(0)
    quantity = find_input(name)
    if quantity is None:
        return array
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} should hold numbers, not values of type {array.dtype}.")
    if not isinstance(array.dtype, np.dtype):  # one of pandas's nullable types
        array = array.copy(data=pd.Series(array.to_index()).to_numpy(np.float64, na_value=np.nan))
    elif array.dtype.kind != "f":
        array = array.astype(np.float64)
    if (unit := array.attrs.get("units")) and quantity.kind != "place" and unit != quantity.unit:
        array = convert(array, str(unit), quantity)
    if array.chunks is None:
        _refuse_mistaken_unit(quantity, array.values)
    return array


def _refuse_mistaken_unit(quantity: Quantity, values: NDArray) -> None:
    """Stray values are flagged pixel by pixel, but an input with no plausible value is in the wrong unit."""
    if quantity.unit not in _MISTAKES:
        return
    low, high, remedy = _MISTAKES[quantity.unit]
    sample = values.flat[:: max(1, values.size // 10_000)]
    sample = sample[np.isfinite(sample) & (sample != 0) & (sample > -9000)]
    plausible = (sample >= quantity.low) & (sample <= quantity.high)
    if sample.size and plausible.mean() < 0.1 and low < (typical := np.median(sample)) < high:
        raise InputError(
            f"{quantity.name} is about {typical:.4g}, outside {quantity.low:g} to {quantity.high:g}. "
            f"It looks like {remedy}, or set its `units` attribute."
        )
