"""Weather on a grid or at a collection of points, in netCDF files or Zarr stores."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fluxcore.errors import InputError, RecipeError, redact, suggest
from fluxcore.remote.access import Access, is_url
from fluxcore.tables import amounts
from fluxcore.tables.amounts import TimeCovered
from fluxcore.tables.layouts import column_facts
from fluxcore.tables.options import Accumulation
from fluxcore.tables.sunlight import PER_SHORTWAVE
from fluxcore.tables.table import HEIGHT_OPTIONS, usual_step
from fluxcore.tables.vocabulary import DAILY_MEANS, DAILY_NAMES, MISSING, OF_A_DAY, QUANTITIES
from fluxcore.units import DAY, HOUR, conversion, is_amount
from fluxcore.weather import naming
from fluxcore.weather.archive import ReadAs, WeatherArchive
from fluxcore.weather.axes import as_seconds, common_nodes, find_nodes, find_time, onto_nodes
from fluxcore.weather.datasets import YEAR, OpenDataset, find_paths, open_datasets
from fluxcore.weather.kept import KeptWeather
from fluxcore.weather.sample import LonLatBox, centre_of
from fluxcore.weather.spec import DAILY, WeatherProvider, WeatherSpec, WeatherStore
from fluxcore.weather.validity import Validity, find_validity
from fluxcore.weather.variables import FileVariable, GridVariable, NodeReader, SunlitNodes

LARGEST_READ = 250_000_000
"""Values of one variable in one run."""
_ERA5_LAND_SPACING = 0.1


class GriddedWeather(WeatherArchive):
    """The variables of any number of files, joined in time and brought onto one set of nodes."""

    def __init__(
        self,
        spec: WeatherSpec,
        provider: WeatherProvider | None,
        bounds: LonLatBox,
        period: tuple[date, date] | None,
        access: Access,
        kept: KeptWeather,
    ) -> None:
        super().__init__()
        if isinstance(spec.utc_offset, str):
            raise InputError("For netCDF or Zarr weather, give utc_offset in hours.")
        self._spec, self._provider, self._bounds = spec, provider, bounds
        self._access, self._kept = access, kept
        self._stores = provider.stores if provider else [WeatherStore(url=str(spec.source))]
        self.label, self.delay = redact(self._stores[0].url), provider.delay if provider else ""
        self._files: list[tuple[WeatherStore, OpenDataset]] = []
        self._tried: set[tuple[str, int | None]] = set()
        # A run just after New Year, or one with no period, still needs a file to tell it what there is.
        first, last = (day.year for day in period or (date.today(), date.today()))
        if not self._open(range(first, last + 1)) and not self._open(range(first - 2, first)):
            raise InputError(f"{self.label} has nothing for {first} to {last}. {self.delay}".strip())
        self._survey()

    def reach(self, first: np.datetime64, last: np.datetime64) -> None:
        if self._open(range(first.astype(date).year, last.astype(date).year + 1)):
            self._survey()

    def stamps(self, name: str) -> NDArray[np.int64]:
        variable = self._variables[name]
        stamps = variable.stamps - self._time_covered(name).lag
        stamps = stamps // DAY * DAY + DAY // 2 if self.daily else stamps - round(self._utc_offset * HOUR)
        return stamps[: variable.stamps.searchsorted(self._validity.last, "right")]

    def read(self, name: str, index: NDArray[np.intp]) -> NDArray:
        variable, unit = self._variables[name], self._unit(name)
        if variable.problem or unit is None:
            problem = variable.problem or f"has no units. Add units: {{{variable.given_as}: UNIT}}"
            raise InputError(f"{variable.key} in {self.label} {problem}.")
        if len(index) * len(self.lat) * len(self.lon) > LARGEST_READ:
            raise InputError(f"{name} comes to over {LARGEST_READ:,} values. Split the region or the period.")
        scale, offset = conversion(unit, QUANTITIES[name], self._time_covered(name).length)
        if self._accumulation(name) == "midnight" and not self.daily:
            needed = np.union1d(index, np.maximum(index - 1, 0))
            sums = self._as_stored(variable, needed)
            values = amounts.amounts_of_steps(variable.stamps[needed], sums, variable.step or DAY)
            values = values[needed.searchsorted(index)]
        else:
            values = self._as_stored(variable, index)
        values = onto_nodes(values * (scale * variable.sign) + offset, variable.nodes, self.lat, self.lon)
        if name in ("shortwave_in", "longwave_in") and self._accumulation(name):
            self._check_accumulation(name, values)
        if variable.facts.mean_over == "daylight" and self.daily and amounts.is_in_watts(unit):
            values = values * self._day_length(self.stamps(name)[index]) / DAY
        return values

    def read_as(self, name: str) -> ReadAs:
        variable = self._variables[name]
        settled = variable.is_snapshot or variable.files[0].cells is not None
        stamp = None if settled else self._stamp(name) or "middle"
        return ReadAs(variable.key, variable.given_as, str(self._unit(name)), self._utc_offset, stamp)

    @contextmanager
    def _closing(self) -> Iterator[None]:
        """Leaves no file open: HDF5 crashes if another thread's garbage collector closes one."""
        try:
            yield
        finally:
            for _, file in self._files:
                file.close()

    def _open(self, years: range) -> bool:
        """Open the files that have not been tried yet, and say whether there were any."""
        before = len(self._files)
        for store in self._stores:
            by_year = is_url(store.url) and YEAR in store.url
            for year in years if by_year else [None]:
                if (store.url, year) not in self._tried:
                    self._tried.add((store.url, year))
                    for path in find_paths(store.url, [year] if year else [], self._access):
                        self._files += [(store, file) for file in open_datasets(path, self._access)]
        return len(self._files) > before

    def _survey(self) -> None:
        """Find the quantities of the open files, and how each is to be read."""
        self._variables: dict[str, GridVariable] = {}
        self._seen: set[str] = set()
        self._validity = Validity()
        self.notes = [self._provider.credit] if self._provider and self._provider.credit else []
        with self._closing():
            for store, file in self._files:
                self._add(store, file)
        self._refuse_unmatched_columns()
        variables = list(self._variables.values())
        if not all(file.nodes.same_as(each.nodes) for each in variables for file in each.files):
            raise InputError(f"The files of {self.label} are on different grids. Regrid them to one.")
        selections = [variable.nodes for variable in variables] or [self._last_nodes]
        self.lat, self.lon = common_nodes(selections, self.label)
        self.warnings = list(dict.fromkeys(nodes.caveat for nodes in selections if nodes.caveat))
        self.daily = bool(variables) and all(map(self._is_daily, variables))
        self.provisional_after = self._validity.provisional_after
        self.kept = self._kept if any(variable.is_remote for variable in variables) else None
        self._settle_names()
        self._running = self._shows_running_sums()
        self._refuse_idle_timing()
        self._explain()

    def _add(self, store: WeatherStore, file: OpenDataset) -> None:
        dataset, layout = file.dataset, file.layout
        nodes, time = find_nodes(dataset, self._bounds, self.label), find_time(dataset, self.label)
        if not time.ndim:
            dataset = dataset.expand_dims(str(time.name))
            time = dataset[time.name]
        stamps, time_dim = as_seconds(time.values, self.label), str(time.dims[0])
        edges = dataset.get(time.attrs.get("bounds", ""))
        cells = None if edges is None else as_seconds(edges.values, self.label)
        arrays = _fields(dataset, {time_dim, *nodes.index})
        self._seen.update(arrays)
        self._last_nodes = nodes
        validity = find_validity(dataset.attrs, self._provider, self._spec.provisional, self.label)
        self._validity = validity if validity.provisional_after is not None else self._validity
        in_days = str(time.encoding.get("units")).startswith("days")
        for name, keys in self._claims(store, file, arrays).items():
            key = keys[0].removeprefix("-")
            array = arrays[key]
            at_stamp = "time: point" in str(array.attrs.get("cell_methods"))
            # Means of ERA5 keep the attribute of the hours that they were made from.
            averaged = in_days or cells is not None or "time: " in str(array.attrs.get("cell_methods"))
            snapshot = at_stamp or (array.attrs.get("GRIB_stepType") == "instant" and not averaged)
            facts = column_facts(key.lower(), name, layout, "grids")
            sign = -1 if keys[0].startswith("-") else 1
            variable = self._variables.setdefault(
                name, GridVariable(key, name, sign, layout, facts, snapshot)
            )
            sunlit = None
            if file.remote and name in PER_SHORTWAVE:
                sunlit = SunlitNodes(
                    nodes, round(self._utc_offset * HOUR), (usual_step(stamps) or DAY) >= DAY
                )
            reader = NodeReader(self.label, array.variable, time_dim, nodes.index, nodes.stored_shape, sunlit)
            part = FileVariable(array, reader, nodes, stamps, None if at_stamp else cells)
            if file.remote:
                identity = f"{file.remote} {nodes.identity} {array.attrs.get('units')}"
                part.remote = self._kept.hours_of(key, identity, reader, stamps, validity.final)
            variable.files.append(part)
            if rivals := {key, *keys[1:]} - {variable.key}:
                variable.problem = f"and {min(rivals)} could each be {name}. Pick one under `columns`"
            if len({str(each.array.attrs.get("units")) for each in variable.files}) > 1:
                variable.problem = "has other units in one file than in another. Convert them to one"

    def _claims(
        self, store: WeatherStore, file: OpenDataset, arrays: Mapping[str, xr.DataArray]
    ) -> dict[str, list[str]]:
        """For each quantity, the variables of one file that may hold it. The user's choice comes first."""
        chosen = store.variables | self._spec.columns
        found = {}
        if not store.variables:
            mapped = {key.removeprefix("-") for key in chosen.values()}
            others = {key: array for key, array in arrays.items() if key not in mapped}
            found = naming.candidates(others, file.layout, file.label)
        found |= {name: [key] for name, key in chosen.items() if name in QUANTITIES}
        return {name: keys for name, keys in found.items() if keys[0].removeprefix("-") in arrays}

    def _refuse_unmatched_columns(self) -> None:
        for name, key in self._spec.columns.items():
            if name not in QUANTITIES:
                raise RecipeError(f"weather.columns.{name} is for tables; a grid has a time axis. Drop it.")
            if name not in self._variables:
                raise InputError(
                    f"{self.label} has no variable {key!r} over time. {suggest(key, self._seen)}"
                )

    def _refuse_idle_timing(self) -> None:
        spec, variables = self._spec, self._variables
        if spec.accumulation and not any(map(self._is_amount, variables)):
            raise RecipeError(
                f"weather.accumulation is for amounts, such as J m-2; {self.label} has none. Drop it."
            )
        timed = [each.is_snapshot or each.files[0].cells is not None for each in variables.values()]
        if spec.stamp and (self.daily or all(timed)):
            raise RecipeError(
                f"weather.stamp has no use: {self.label} says what time its values cover. Drop it."
            )

    def _is_daily(self, variable: GridVariable) -> bool:
        """Stamps a day or more apart are dates if they are at midnight or noon, or have cells that long."""
        cells, length = variable.files[0].cells, 0
        if cells is not None:
            length = int(np.ptp(cells[0]))
        elif (variable.step or DAY) >= DAY and not (variable.stamps % (DAY // 2)).any():
            at_noon = variable.is_snapshot and (variable.stamps % DAY).all()
            length = 0 if at_noon else variable.step or DAY
        if length >= 28 * DAY:
            raise InputError(f"{self.label} holds monthly values. Use hourly or daily weather.")
        return length >= DAY

    def _settle_names(self) -> None:
        """Give each variable the name that it has at its time step, and drop those that have none."""
        variables = self._variables
        self.given_as = frozenset(variables)
        renamed = DAILY_NAMES if self.daily else {}
        if not self.daily and "par" in variables and (variables["par"].step or DAY) < DAY:
            renamed = {"par": "ppfd"}
        for old in renamed.keys() & variables.keys():
            variables.setdefault(renamed[old], variables.pop(old))
        for name, variable in list(variables.items()):
            hourly_amount = self._is_amount(name) and variable.facts.mean_over == "hour before"
            if self.daily and hourly_amount and not self._spec.accumulation:
                variable.problem = amounts.DAILY_ERA5_AMOUNT
            if self.daily and variable.is_snapshot and name not in DAILY:
                del variables[name]
                self.notes.append(f"{variable.key} is of one moment a day, and is unused.")
            elif not self.daily and (name in OF_A_DAY or (self._is_daily(variable) and name not in DAILY)):
                del variables[name]
                if name in DAILY_MEANS:
                    variables.setdefault(DAILY_MEANS[name], variable)
                else:
                    self.notes.append(f"{variable.key} is daily among finer variables, and is unused.")
        self.names = frozenset(variables)
        self.given_as |= self.names

    def _explain(self) -> None:
        variables = self._variables
        for name, option in HEIGHT_OPTIONS.items():
            if name in variables:
                height = naming.height_of(variables[name].files[0].array) or variables[name].facts.height
                if height:
                    self.heights[option] = height
        if not variables:
            self.notes.append(f"Its variables over time are: {', '.join(sorted(self._seen)) or 'none'}.")
        if kinds := {self._accumulation(name) for name in variables} - {None}:
            self.notes.append(f"Amounts are read with accumulation: {', '.join(sorted(map(str, kinds)))}.")
        for name, variable in variables.items():
            if variable.facts.mean_over == "daylight":
                self.notes.append(f"{variable.key} is a mean over daylight, and is spread over 24 hours.")
            if self._unit(name) and not self._stated_unit(name) and variable.key != variable.given_as:
                self.warnings.append(
                    f"{variable.key} in {self.label} states no unit, so it is read as {self._unit(name)}. "
                    "Confirm or correct that under `units`."
                )

    def _stated_unit(self, name: str) -> str | None:
        variable, stated = self._variables[name], self._spec.units
        unit = stated.get(name) or stated.get(variable.given_as) or variable.files[0].array.attrs.get("units")
        return None if unit is None else variable.layout.unit_spellings.get(str(unit), str(unit))

    def _unit(self, name: str) -> str | None:
        variable, stated = self._variables[name], self._stated_unit(name)
        if stated is not None:
            return stated
        return (
            QUANTITIES[variable.given_as].unit if variable.key == variable.given_as else variable.facts.unit
        )

    def _is_amount(self, name: str) -> bool:
        return is_amount(self._unit(name) or "", QUANTITIES[name])

    def _shows_running_sums(self) -> bool | None:
        """What the first two days of a local file's sunlight show of its amounts."""
        light = self._variables.get("shortwave_in")
        if not light or light.is_remote or not light.step or not self._is_amount("shortwave_in"):
            return None
        index = np.flatnonzero(light.stamps <= light.stamps[0] + 2 * DAY)
        nodes = self._as_stored(light, index).reshape(len(index), -1)
        fullest = nodes[:, np.isfinite(nodes).sum(axis=0).argmax()]
        return amounts.is_running_sum(
            light.stamps[index] - round(self._utc_offset * HOUR), fullest, light.step
        )

    def _accumulation(self, name: str) -> Accumulation | None:
        if not self._is_amount(name):
            return None
        variable = self._variables[name]
        stated = self._spec.accumulation or (self._provider.accumulation if self._provider else None)
        hourly = variable.facts.mean_over == "hour before" and not self.daily
        spacing = np.diff(variable.nodes.lat[:2])
        on_land_grid = np.isclose(spacing, _ERA5_LAND_SPACING, atol=1e-3).any()
        if hourly and on_land_grid and self._running is None and not stated:
            return "midnight"
        what = f"The sunlight in {self.label}"
        return amounts.settle_accumulation(stated, "hour" if hourly else "step", self._running, what)

    @property
    def _utc_offset(self) -> float:
        if isinstance(self._spec.utc_offset, float):
            return self._spec.utc_offset
        file = self._files[0][1]
        solar = file.layout.find_facts(file.description).get("clock") == "LST"
        return float(round(centre_of(self._bounds)[1] / 15)) if solar else 0.0

    def _stamp(self, name: str) -> str | None:
        """The point of its interval that a variable's stamps mark, if anything says so."""
        variable = self._variables[name]
        if variable.is_snapshot:
            return "middle"
        stated = self._spec.stamp or (self._provider.stamp if self._provider else None)
        # MERRA-2's own files share NASA POWER's names, and are stamped at the half hour.
        if stated or (variable.layout.stamp == "start" and not variable.stamps[0] % HOUR):
            return stated or "start"
        return "end" if self._is_amount(name) or variable.facts.mean_over else None

    def _time_covered(self, name: str) -> TimeCovered:
        variable, accumulation = self._variables[name], self._accumulation(name)
        hourly = accumulation == "hour" or (variable.facts.mean_over == "hour before" and not accumulation)
        length = HOUR if hourly else variable.step
        if self.daily and accumulation != "hour":
            length = DAY
        stamps, cells = variable.files[0].stamps, variable.files[0].cells
        if cells is not None and accumulation in (None, "step"):
            return TimeCovered(int(np.ptp(cells[0])) or length, int(stamps[0] - cells[0].sum() // 2))
        if self.daily:
            return TimeCovered(length, DAY // 2 if accumulation == "midnight" else 0)
        direction = {"start": -1, "end": 1}.get(self._stamp(name) or "", 0)
        return TimeCovered(length, direction * (length or 0) // 2)

    def _as_stored(self, variable: GridVariable, index: NDArray[np.intp]) -> NDArray[np.float64]:
        """Values in the file's own unit, without its codes for none or any time before its data."""
        values = np.full((len(index), len(variable.nodes.lat), len(variable.nodes.lon)), np.nan)
        valid = variable.stamps[index] >= self._validity.first
        with self._closing():
            values[valid] = variable.read(index[valid])
        codes = np.array([*(code for code in MISSING if code < 0), *self._spec.missing], np.float32)
        values[np.isin(values, codes)] = np.nan
        return values

    def _day_length(self, stamps: NDArray[np.int64]) -> NDArray:
        """Seconds of daylight on these days: the files' own where they have them, else by the almanac."""
        almanac = amounts.day_length(stamps.astype("datetime64[s]")[:, None, None], self.lat[:, None])
        lengths = np.repeat(almanac, len(self.lon), axis=2)
        if "day_length" in self._variables:
            _, wanted, stored = np.intersect1d(stamps, self.stamps("day_length"), return_indices=True)
            lengths[wanted] = self.read("day_length", stored)
        return lengths

    def _check_accumulation(self, name: str, values: NDArray) -> None:
        """Sums taken for hourly amounts are too large, and the reverse goes negative."""
        negative, large = (values < -30).sum(), (values > QUANTITIES[name].high).sum()
        if negative + large <= 0.02 * np.isfinite(values).sum():
            return
        accumulation = self._accumulation(name)
        if accumulation == "midnight" and negative:
            remedy = "It is no running sum: set it to hour if it is ERA5's, and else to step."
        elif accumulation == "midnight" or self._running is False:
            remedy = "Check its unit, and give the true one under `units`."
        else:
            remedy = (
                "If it is a sum since 00:00 UTC, as ERA5-Land's is, set it to midnight. Else check its unit."
            )
        raise InputError(
            f"{self._variables[name].key} in {self.label} makes no sense with accumulation: {accumulation}. "
            f"{remedy}"
        )


def _fields(dataset: xr.Dataset, dims: set[str]) -> dict[str, xr.DataArray]:
    """The variables that lie along these dimensions, and along no other but ERA5's `expver`."""
    return {
        str(key): array.squeeze([dim for dim in array.dims if dim not in dims and array.sizes[dim] == 1])
        for key, array in dataset.data_vars.items()
        if dims <= set(array.dims)
        and all(array.sizes[dim] == 1 for dim in set(array.dims) - dims - {"expver"})
    }
