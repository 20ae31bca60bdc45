"""A tower's rows, with the canopy and the light that the two-source models see in them."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxcore.covers.table import cover_table, fraction_name
from fluxcore.errors import InputError
from fluxcore.models.base import Context, Fields
from fluxcore.models.overpass.pixels import given
from fluxcore.models.tseb import TsebPt, surface
from fluxcore.models.tseb.parameters import TsebOptions, TsebParameters
from fluxcore.physics import air, sun
from fluxcore.physics.indices import ndvi
from fluxcore.quantities import INPUTS, find_input
from fluxcore.towers.fitting import span
from fluxcore.towers.labels import cover_fractions
from fluxcore.towers.records import Record, describe_sample

_OWN_COLUMNS = {
    "absorbed_ppfd": (("absorbed_ppfd", "apar"), 0, 3200),
    "soil_respiration": (("soil_respiration",), -5, 60),
}
"""What only a calibration reads, in µmol m-2 s-1: the headers, and the plausible range."""
_FRACTIONS = {name for name in INPUTS if cover_table().cover_of_fraction(name)}


class UnfitError(Exception):
    """Why the records do not allow one of the fits. The others go on."""


class TsebRecord:
    """One record, ready to be fitted to.

    Attributes:
        rows: The record's columns that hold anything, the constant inputs, and `cos_zenith`.
        options: The model's, with the heights of the tower's own mast.
        table: The covers, with any of the user's own.
        clumping: The model's before any fit, or None if its covers differ in it.
        covers: Those that the options or the rows name.
    """

    def __init__(self, record: Record, options: TsebOptions, constants: Mapping[str, Any]) -> None:
        for name, value in constants.items():
            limits = find_input(name) or INPUTS[name]
            if (
                isinstance(value, bool)
                or not isinstance(value, Real)
                or not limits.low <= float(value) <= limits.high
            ):
                raise InputError(
                    f"{name} should be a number from {limits.low:g} to {limits.high:g}, not {value!r}."
                )
        record.check_units(
            "net_uptake", "assimilation", "air_temperature", "soil_temperature", "soil_moisture"
        )
        record.check_signs("net_uptake", "assimilation")
        fractions = cover_fractions(
            record.table, record.covers, ignored=options.model_dump(exclude_none=True)
        )
        rows = record.rows.assign(**fractions).assign(**constants)
        for name, (headers, low, high) in _OWN_COLUMNS.items():
            if (values := record.numbers(*headers)) is not None:
                rows[name] = values.where(values.between(low, high))
        place = (np.asarray(rows.get(name, np.nan)) for name in ("lat", "lon"))
        cos_zenith = np.where(rows["hour"].notna(), sun.cos_zenith(rows["time"].to_numpy(), *place), np.nan)
        empty = [name for name in rows if name not in ("time", "day", "hour") and rows[name].isna().all()]
        self.rows = rows.drop(columns=empty).assign(cos_zenith=cos_zenith)
        self.subdaily = record.subdaily
        heights = {"wind_height", "air_height"} - options.model_fields_set
        mast = record.table.site.measurement_height
        self.options = options.model_copy(update=dict.fromkeys(heights, mast) if mast else {})
        self.table = record.covers
        self._model = self._settled()
        self.clumping = self._model.conditions().get("clumping")
        self.covers = self._named_covers()

    def _settled(self) -> TsebPt:
        """The model, of which only the covers are used here. So it is told that it has any weather."""
        fractions = [name for name in self.rows if self.table.cover_of_fraction(name)]
        context = Context(frozenset({*INPUTS.keys() - _FRACTIONS, "time", *fractions}), covers=self.table)
        shared = self.options.model_dump(include=set(TsebOptions.model_fields))
        return TsebPt(TsebOptions(**shared), context)

    def _named_covers(self) -> set[str]:
        mapped = self._model.context.mapped
        mainly = self.rows[[fraction_name(name) for name in mapped]].set_axis(mapped, axis=1) > 0.5
        covers = {self._model.mapped.get(name, name) for name in mapped if mainly[name].any()}
        if (self.options.crop or self.options.cover) and not mainly.any(axis=1).all():
            covers.add(self._model.elsewhere)
        return covers

    def has(self, *names: str) -> bool:
        """Whether it has these columns, and a way to leaf area."""
        columns = set(self.rows)
        return {*names} <= columns and any(way <= columns for way in ({"lai"}, {"ndvi"}, {"red", "nir"}))

    def inputs(self, rows: pd.DataFrame) -> list[str]:
        """The columns of `rows` that are inputs of the model."""
        return [name for name in rows if name in INPUTS or self.table.cover_of_fraction(name)]

    def absorbed_photons(self, rows: pd.DataFrame, clumping: float) -> NDArray:
        """What the leaves absorb in each row at this clumping, µmol m-2 s-1."""
        return self._seen(rows, clumping)["absorbed_photons"]

    def with_canopy(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Those of `rows` whose canopy is known, with the model's `leaf_area` and `green_share`."""
        seen = self._seen(rows)
        rows = rows.assign(leaf_area=seen["leaf_area"], green_share=seen["green_share"])
        return rows.dropna(subset=["leaf_area", "green_share"])

    def with_beam(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Those of `rows` with sunlight, and `beam`: the direct share of their day's light."""
        rows = rows[rows["shortwave_in"] > 0]
        direct = (1 - self._seen(rows)["diffuse_share"]) * rows["shortwave_in"]
        days = [rows["site"], rows["day"]]
        total = rows["shortwave_in"].groupby(days).transform("sum")
        return rows.assign(beam=direct.groupby(days).transform("sum") / total)

    def _seen(self, rows: pd.DataFrame, clumping: float = 1.0) -> dict[str, NDArray]:
        """The canopy that the model sees in each row, and its light if the rows have any."""

        def of_one_cover(inputs: Fields, cover: TsebParameters) -> Fields:
            cover = cover.model_copy(update={"clumping": clumping})
            plants = surface.vegetation(inputs, cover)
            seen: dict[str, Any] = {"leaf_area": plants.lai * plants.leafy, "green_share": plants.green}
            if "shortwave_in" in inputs:
                light = surface.light(inputs, plants, cover)
                seen |= {"absorbed_photons": light.absorbed_photons, "diffuse_share": light.diffuse_share}
            return seen | {"flags": np.zeros(1, np.uint32)}

        inputs = {name: rows[name].to_numpy(np.float32) for name in (*self.inputs(rows), "cos_zenith")}
        standard = air.pressure_at(np.nan_to_num(inputs.get("elevation", np.zeros(1))))
        inputs["pressure"] = given(inputs, "pressure", standard)
        with np.errstate(all="ignore"):
            if "red" in inputs and "nir" in inputs:
                inputs["ndvi"] = np.asarray(ndvi(inputs["nir"], inputs["red"]))
            else:
                inputs.pop("nir", None)
            seen = self._model.mixture.blend(inputs, of_one_cover)
        return {name: np.broadcast_to(values, len(rows)) for name, values in seen.items()}


def having(towers: Sequence[TsebRecord], *names: str) -> list[TsebRecord]:
    """The towers with these columns and leaf area. There must be one."""
    found = [tower for tower in towers if tower.has(*names)]
    if not found:
        raise UnfitError(f"it takes a table with {', '.join(names)}, and lai or red and nir (or ndvi).")
    return found


def require(count: int, least: int, what: str) -> None:
    """Give up a fit that has fewer than `least` of `what`."""
    if count < least:
        raise UnfitError(f"it takes {least} {what}, and there are {count}.")


def sample_of(rows: pd.DataFrame, **ranges: str) -> dict[str, Any]:
    """Sites, dates, and the range of each named column."""
    spans = {name: list(span(rows[column].to_numpy())) for name, column in ranges.items()}
    return describe_sample(rows) | {"range": spans}
