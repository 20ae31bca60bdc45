"""Weather on a grid of latitude and longitude, or at a collection of points, read hour by hour."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fluxcore.errors import InputError, suggest
from fluxcore.tables.table import usual_step
from fluxcore.tables.vocabulary import DAILY_NAMES, QUANTITIES
from fluxcore.units import DAY, conversion, is_amount
from fluxcore.weather import naming
from fluxcore.weather.axes import Region, as_seconds, find_region, find_time
from fluxcore.weather.files import attempt, find_paths, open_file
from fluxcore.weather.sample import Bounds, seconds
from fluxcore.weather.spec import Provider, WeatherSpec
from fluxcore.weather.store import Store

HOUR = 3600
LARGEST_READ = 250_000_000
"""Values of one variable in one run."""
_ERA5_LAND_SPACING = 0.1
_HEIGHT_KEYS = {"air_temperature": "air_height", "wind_east": "wind_height", "wind_speed": "wind_height"}


@dataclass
class _Piece:
    """One variable of one file, with its stamps as the file has them."""

    array: xr.DataArray
    time_dim: str
    region: Region
    stamps: NDArray[np.int64]
    bounds: NDArray[np.int64] | None

    def read(self, index: NDArray[np.intp]) -> NDArray:
        dims = [self.time_dim, *self.region.index]
        picks = {dim: _as_slice(np.sort(nodes)) for dim, nodes in self.region.index.items()}
        # Zarr fetches scattered chunks side by side, while netCDF is quick only on runs.
        netcdf = "compressors" not in self.array.encoding
        runs = np.split(index, np.flatnonzero(np.diff(index) != 1) + 1) if netcdf else [index]
        parts = [self.array.variable.isel({self.time_dim: _as_slice(run), **picks}).load() for run in runs]
        values = np.concatenate([part.transpose(*dims, ...).values for part in parts]).astype(float)
        for axis, nodes in enumerate(self.region.index.values(), 1):
            values = values.take(np.argsort(np.argsort(nodes)), axis)
        # What is left is `expver`: final data, then provisional, each missing where the other is present.
        versions = values.reshape(len(index), len(self.region.lat), len(self.region.lon), -1)
        return np.where(np.isnan(versions[..., 0]), versions[..., -1], versions[..., 0])


@dataclass
class _Variable:
    """One quantity through all the files that hold it."""

    key: str
    sign: int
    pieces: list[_Piece] = field(default_factory=list)
    problem: str | None = None
    """Why it cannot be used, which matters only if a model asks for it."""

    @cached_property
    def _order(self) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
        return np.unique(np.concatenate([piece.stamps for piece in self.pieces]), return_index=True)

    @property
    def stamps(self) -> NDArray[np.int64]:
        return self._order[0]

    @cached_property
    def step(self) -> int | None:
        return usual_step(self.stamps)

    def read(self, index: NDArray[np.intp]) -> NDArray:
        region = self.pieces[0].region
        values = np.empty((len(index), len(region.lat), len(region.lon)))
        positions = self._order[1][index]
        for piece in self.pieces:
            if (here := (positions >= 0) & (positions < len(piece.stamps))).any():
                values[here] = piece.read(positions[here])
            positions = positions - len(piece.stamps)
        return values * self.sign


class Grid(Store):
    def __init__(self, spec: WeatherSpec, provider: Provider | None, bounds: Bounds) -> None:
        super().__init__()
        if isinstance(spec.utc_offset, str):
            raise InputError("For netCDF or Zarr weather, give utc_offset in hours.")
        self.label = provider.url if provider else str(spec.source)
        self._spec, self._provider = spec, provider
        self._offset = round((spec.utc_offset or 0) * HOUR)
        self._valid = (-np.inf, np.inf)
        self._variables: dict[str, _Variable] = {}
        self._seen: set[str] = set()
        self._files = [open_file(path) for path in find_paths(self.label)]
        with self._closing():
            self._survey(bounds)
        if provider and provider.credit:
            self.notes.append(provider.credit)

    @contextmanager
    def _closing(self) -> Iterator[None]:
        """Leaves no file open: HDF5 crashes if another thread's garbage collector closes one."""
        try:
            yield
        finally:
            for file in self._files:
                file.close()

    def _survey(self, bounds: Bounds) -> None:
        regions = [self._add(file.dataset, bounds) for file in self._files]
        self.lat, self.lon = regions[0].lat, regions[0].lon
        if not all(_same(region.lat, self.lat) and _same(region.lon, self.lon) for region in regions):
            raise InputError(f"The files of {self.label} are on different grids. Regrid them to one.")
        for name, key in self._spec.columns.items():
            if name in QUANTITIES and name not in self._variables:
                raise InputError(
                    f"{self.label} has no variable {key!r} over time. {suggest(key, self._seen)}"
                )
        self.warnings += filter(None, [regions[0].caveat])
        self.daily = bool(self._variables) and all(map(self._is_daily, self._variables.values()))
        self._settle_names()

    def stamps(self, name: str) -> NDArray[np.int64]:
        variable = self._variables[name]
        stamps = variable.stamps - self._timing(name)[0]
        stamps = stamps // DAY * DAY + DAY // 2 if self.daily else stamps - self._offset
        return stamps[: variable.stamps.searchsorted(self._valid[1], "right")]

    def read(self, name: str, index: NDArray[np.intp]) -> NDArray:
        variable = self._variables[name]
        unit = self._unit(name)
        if variable.problem or unit is None:
            problem = variable.problem or f"has no units. Add units: {{{name}: UNIT}}"
            raise InputError(f"{variable.key} in {self.label} {problem}.")
        if len(index) * len(self.lat) * len(self.lon) > LARGEST_READ:
            raise InputError(f"{name} comes to over {LARGEST_READ:,} values. Split the region or the period.")
        values = self._converted(name, unit, index)
        values[variable.stamps[index] < self._valid[0]] = np.nan
        if name in ("shortwave_in", "longwave_in") and self._accumulation(name):
            self._check_accumulation(name, values)
            if not self._provider:
                # The hours of a morning can suit either kind of sum, but a whole day cannot.
                first_day = np.flatnonzero(variable.stamps <= variable.stamps[0] + DAY)
                self._check_accumulation(name, self._converted(name, unit, first_day))
        return values

    def _converted(self, name: str, unit: str, index: NDArray[np.intp]) -> NDArray:
        variable = self._variables[name]
        scale, offset = conversion(unit, QUANTITIES[name], self._timing(name)[1])
        with self._closing():
            if self._accumulation(name) == "midnight":
                return self._since_last_stamp(variable, index) * scale
            return attempt(self.label, lambda: variable.read(index)) * scale + offset

    def _add(self, dataset: xr.Dataset, bounds: Bounds) -> Region:
        region, time = find_region(dataset, bounds, self.label), find_time(dataset, self.label)
        if not time.ndim:
            dataset = dataset.expand_dims(str(time.name))
            time = dataset[time.name]
        stamps, dims = as_seconds(time.values, self.label), {time.dims[0], *region.index}
        edges = dataset.get(time.attrs.get("bounds", ""))
        cells = None if edges is None else as_seconds(edges.values, self.label)
        arrays = {
            str(key): array.squeeze([dim for dim in array.dims if dim not in dims and array.sizes[dim] == 1])
            for key, array in dataset.data_vars.items()
            if dims <= set(array.dims)
            and all(array.sizes[d] == 1 for d in set(array.dims) - dims - {"expver"})
        }
        self._seen.update(arrays)
        self._honour_validity(dataset)
        chosen = (self._provider.variables if self._provider else {}) | self._spec.columns
        mapped = {key.removeprefix("-") for key in chosen.values()}
        found = naming.candidates({key: array for key, array in arrays.items() if key not in mapped})
        if self._provider and self._provider.variables:
            found = {}
        found |= {name: [key.removeprefix("-")] for name, key in chosen.items()}
        for name, keys in found.items():
            if keys[0] not in arrays:
                continue
            sign = -1 if chosen.get(name, "").startswith("-") else 1
            variable = self._variables.setdefault(name, _Variable(keys[0], sign))
            variable.pieces.append(_Piece(arrays[keys[0]], str(time.dims[0]), region, stamps, cells))
            if rivals := {*keys} - {variable.key}:
                variable.problem = f"and {min(rivals)} could each be {name}. Pick one under `columns`"
            if len({str(piece.array.attrs.get("units")) for piece in variable.pieces}) > 1:
                variable.problem = "has other units in one file than in another. Convert them to one"
        return region

    def _honour_validity(self, dataset: xr.Dataset) -> None:
        provider = self._provider
        keys = ("valid_time_start", "valid_time_stop", "valid_time_stop_era5t")
        declared = (
            (provider.valid_from, provider.valid_until, provider.provisional_until) if provider else keys
        )
        first, final, latest = (dataset.attrs.get(key) for key in declared)
        if provider and provider.valid_until and not final:
            raise InputError(
                f"{self.label} lacks the attribute {provider.valid_until}. Is it the right store?"
            )
        if not final:
            return
        last = latest if latest and self._spec.provisional else final
        start = int(seconds(np.datetime64(first))) if first else -np.inf
        self._valid = (start, int(seconds(np.datetime64(last, "D") + np.timedelta64(1, "D"))) - 1)
        if last != final:
            self.warnings.append(f"Weather after {final} is provisional, and there is none after {last}.")

    def _is_daily(self, variable: _Variable) -> bool:
        """Stamps a day or more apart are dates if they are at midnight or noon, or have cells that long."""
        if (cells := variable.pieces[0].bounds) is not None:
            length = int(np.ptp(cells[0]))
        elif (variable.step or DAY) >= DAY and not (variable.stamps % (DAY // 2)).any():
            instant = variable.pieces[0].array.attrs.get("GRIB_stepType") == "instant"
            length = 0 if instant and (variable.stamps % DAY).all() else variable.step or DAY
        else:
            length = 0
        if length >= 28 * DAY:
            raise InputError(f"{self.label} holds monthly values. Use hourly or daily weather.")
        return length >= DAY

    def _settle_names(self) -> None:
        variables = self._variables
        self._given_as = {name: name for name in variables}
        if not self.daily and "par" in variables and (variables["par"].step or DAY) < DAY:
            renamed = {"par": "ppfd"}
        else:
            renamed = DAILY_NAMES if self.daily else {}
        for old in renamed.keys() & variables.keys():
            self._given_as.setdefault(renamed[old], old)
            variables.setdefault(renamed[old], variables.pop(old))
        for name, variable in list(variables.items()):
            era5_amount = self._is_amount(name) and naming.is_era5_mean(self._given_as[name], variable.key)
            if self.daily and era5_amount and not self._spec.accumulation:
                variable.problem = (
                    "is an amount with one value a day. Say what it covers with `accumulation`: step for the "
                    "day's sum, hour for the mean of its hours, midnight for ERA5-Land at 00:00"
                )
            if not self.daily and self._is_daily(variable) and name not in DAILY_NAMES.values():
                del variables[name]
                self.notes.append(f"{variable.key} is daily among finer variables, and is unused.")
        self.names = frozenset(variables)
        for name, key in _HEIGHT_KEYS.items():
            if name in variables and (height := naming.height_of(variables[name].pieces[0].array)):
                self.heights[key] = height
        if not variables:
            self.notes.append(f"Its variables over time are: {', '.join(sorted(self._seen)) or 'none'}.")
        if kinds := {self._accumulation(name) for name in variables} - {None}:
            self.notes.append(f"Amounts are read with accumulation: {', '.join(sorted(map(str, kinds)))}.")

    def _unit(self, name: str) -> str | None:
        variable, stated = self._variables[name], self._spec.units
        unit = (
            stated.get(name)
            or stated.get(self._given_as[name])
            or variable.pieces[0].array.attrs.get("units")
        )
        if unit is None:
            return QUANTITIES[self._given_as[name]].unit if variable.key == self._given_as[name] else None
        return str(unit)

    def _is_amount(self, name: str) -> bool:
        return is_amount(self._unit(name) or "", QUANTITIES[name])

    def _accumulation(self, name: str) -> str | None:
        if not self._is_amount(name):
            return None
        if stated := self._spec.accumulation or (self._provider and self._provider.accumulation):
            return str(stated)
        if self.daily or not naming.is_era5_mean(self._given_as[name], self._variables[name].key):
            return "step"
        land = self.gridded and np.isclose(self.lat[1] - self.lat[0], _ERA5_LAND_SPACING, atol=1e-3)
        return "midnight" if land else "hour"

    def _timing(self, name: str) -> tuple[int, int | None]:
        """Seconds from the middle of what a value covers to its stamp, and the seconds that it covers."""
        variable, accumulation = self._variables[name], self._accumulation(name)
        piece = variable.pieces[0]
        era5 = naming.is_era5_mean(self._given_as[name], variable.key)
        length = HOUR if accumulation == "hour" or (era5 and not accumulation) else variable.step
        if self.daily and accumulation != "hour":
            length = DAY
        if piece.bounds is not None and accumulation in (None, "step"):
            return int(piece.stamps[0] - piece.bounds[0].sum() // 2), int(np.ptp(piece.bounds[0])) or length
        if self.daily:
            return (DAY // 2 if accumulation == "midnight" else 0), length
        stamp = self._spec.stamp or ("end" if accumulation or era5 else "middle")
        return {"start": -1, "middle": 0, "end": 1}[stamp] * (length or 0) // 2, length

    def _since_last_stamp(self, variable: _Variable, index: NDArray[np.intp]) -> NDArray:
        """The amount of each step, from sums that start again after 00:00 UTC."""
        stamps, step = variable.stamps, variable.step or DAY
        before = np.maximum(index - 1, 0)
        needed = np.union1d(index, before)
        sums = attempt(self.label, lambda: variable.read(needed))
        earlier = sums[needed.searchsorted(before)]
        earlier[stamps[index] - stamps[before] != step] = np.nan
        earlier[(stamps[index] - step) % DAY == 0] = 0
        return sums[needed.searchsorted(index)] - earlier

    def _check_accumulation(self, name: str, values: NDArray) -> None:
        """Sums taken for hourly amounts are too large, and the reverse goes negative."""
        wrong = (values < -30) | (values > QUANTITIES[name].high)
        if wrong.sum() > 0.02 * np.isfinite(values).sum():
            raise InputError(
                f"{self._variables[name].key} in {self.label} makes no sense with accumulation: "
                f"{self._accumulation(name)}. Set it to hour (ERA5), midnight (ERA5-Land) or step."
            )


def _same(axis: NDArray, other: NDArray) -> bool:
    return axis.shape == other.shape and np.allclose(axis, other, rtol=0, atol=1e-4)


def _as_slice(index: NDArray[np.intp]) -> slice | NDArray[np.intp]:
    return slice(int(index[0]), int(index[-1]) + 1) if (np.diff(index) == 1).all() else index
