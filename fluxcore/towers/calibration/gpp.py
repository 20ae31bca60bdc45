"""The calibration of GPP: its options, its rows, and the choice of a line or the general fit."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from fluxcore.covers.table import CoverTable, spelling
from fluxcore.errors import InputError, RecipeError, warn
from fluxcore.models.coefficients import Coefficients
from fluxcore.models.gpp.fits import POOLED
from fluxcore.models.gpp.general_file import GENERAL
from fluxcore.models.gpp.options import GppOptions, sensor_name
from fluxcore.physics.curves import Form
from fluxcore.physics.indices import SATELLITE_ALPHA
from fluxcore.schema import parse
from fluxcore.towers.calibration.envelope import potential_par
from fluxcore.towers.calibration.gpp_general import calibrate_general
from fluxcore.towers.calibration.gpp_lines import BANDS, LineSettings, calibrate_line
from fluxcore.towers.fitting import Validation
from fluxcore.towers.labels import cover_column, label_column
from fluxcore.towers.records import Record, describe_sample, pooled
from fluxcore.units import PAR_PER_SHORTWAVE

_LEAST_GPP = 0.2
"""g C m-2 d-1. A record that stays below it is in another unit, or has the opposite sign."""
_OF_A_LINE = ("index", "alpha", "envelope", "par_fraction")
_OF_A_RUN = ("scale_by_light", "min_crop_fraction")


class GppCalibrationOptions(GppOptions):
    """The model's options, and those of the fit. docs/towers.md explains them."""

    form: Form | Literal["general"] | None = None
    alpha: float = Field(SATELLITE_ALPHA, gt=0, le=1)
    envelope: bool = False

    def changed(self, *names: str) -> list[str]:
        """Those of these options that depart from their defaults."""
        return [name for name in names if getattr(self, name) != type(self).model_fields[name].default]


def calibrate(
    model: str, records: Sequence[Record], given: Mapping[str, Any], validation: Validation
) -> Coefficients:
    """The general fit if the rows name land covers, and otherwise a line for one crop."""
    options = parse(GppCalibrationOptions, dict(given), "Options of the gpp calibration")
    if options.coefficients:
        raise RecipeError("A calibration starts afresh. For a tower's potential PAR, set envelope=true.")
    for name in options.changed(*_OF_A_RUN):
        warn(f"{name} changes no fit. Set it where you run the model.")
    covers = records[0].covers
    rows = pooled([_days(record) for record in records], "gpp", "par", "shortwave_daily", "lat")
    envelope = None
    if options.envelope and options.form != GENERAL:
        par = rows["par"] if rows["par"].notna().any() else rows["shortwave_daily"] * PAR_PER_SHORTWAVE
        envelope = potential_par(rows.assign(par=par))
        if not rows.columns.isin(BANDS).any():
            sample = describe_sample(rows[np.isfinite(par)])
            return Coefficients(model=model, parameters={"potential_par": envelope}, sample=sample)
    rows, chosen = _chosen_rows(rows, options, covers)
    _check_gpp(rows)
    sensors = [options.sensor] if options.sensor else sorted(set(rows["sensor"]) - {""})
    if _is_general(options, records, rows):
        if idle := options.changed(*_OF_A_LINE):
            raise RecipeError(f"{idle[0]} is an option of a line. Leave it out, or `form`.")
        if isinstance(options.par, float):
            raise RecipeError("The general fit needs each day's own light. Leave `par` out.")
        return calibrate_general(_known_covers(rows, covers), options.par, covers, sensors, validation)
    settings = LineSettings(
        conditions=_cover_of_line(rows, chosen, covers) | {"sensor": _one_sensor(sensors)},
        index=options.index,
        form=None if options.form == "general" else options.form,
        alpha=options.alpha,
        par=options.par,
        par_fraction=options.par_fraction,
        envelope=envelope,
    )
    return calibrate_line(rows, settings, validation)


def _days(record: Record) -> pd.DataFrame:
    """The record's rows with their `sensor` and `land_cover`. Rows that trace the day become one."""
    record.check_units("gpp", "par", "shortwave_daily", "swir1", *BANDS)
    sensors, land = label_column(record.table, "sensor"), cover_column(record.table)
    rows = record.rows.assign(
        sensor="" if sensors is None else sensors.map({each: sensor_name(each) for each in sensors.unique()}),
        land_cover="" if land is None else land,
    )
    if not record.subdaily:
        return rows
    numbers = rows.select_dtypes("number").columns
    how = {name: "mean" if name in numbers else "first" for name in rows.columns.drop("day")}
    return rows.groupby("day", as_index=False).agg(how)


def _chosen_rows(
    rows: pd.DataFrame, options: GppCalibrationOptions, covers: CoverTable
) -> tuple[pd.DataFrame, str | None]:
    """The rows of the cover that `crop` or `cover` names, and its name. A table that names none is of it."""
    if options.crop and spelling(options.crop) == POOLED:
        return rows, POOLED
    if not (options.crop or options.cover):
        return rows, None
    chosen = covers.name_of(options.crop, "crop") if options.crop else covers.name_of(options.cover)
    named = sorted(set(rows["cover"]) - {""})
    kinds = [name for name in named if name in covers.rows and covers.is_a(name, chosen)]
    if kinds:
        table_names_none = rows["cover"].eq("").groupby(rows["table"]).transform("all")
        rows = rows[rows["cover"].isin(kinds) | table_names_none]
        return rows.assign(cover=rows["cover"].replace("", chosen)), chosen
    if all(name in covers.lineage(chosen) for name in named):
        return rows.assign(cover=chosen), chosen
    raise InputError(
        f"No row has the crop or cover {chosen}, only {', '.join(named[:8])}. Change the option."
    )


def _check_gpp(rows: pd.DataFrame) -> None:
    if rows["gpp"].isna().all():
        raise InputError(
            "The tables hold no gpp, in g C m-2 d-1 or for every interval of a day. Map it with --table "
            "columns.gpp=HEADER, or add it with --join."
        )
    high, mean = rows["gpp"].quantile(0.95), rows["gpp"].mean()
    if high < _LEAST_GPP or mean < 0:
        raise InputError(
            f"gpp averages {mean:.2g} g C m-2 d-1 and seldom passes {high:.2g}. Uptake is positive: reverse "
            "it with --table columns.gpp=-HEADER, or state --table units.gpp=UNIT."
        )


def _is_general(options: GppCalibrationOptions, records: Sequence[Record], rows: pd.DataFrame) -> bool:
    if options.form:
        return options.form == GENERAL
    if options.crop or options.changed(*_OF_A_LINE) or isinstance(options.par, float):
        return False
    named, covers = set(rows["cover"]) - {""}, records[0].covers
    one_crop = len(named) == 1 and all(name in covers.rows and covers.is_crop(name) for name in named)
    return bool(options.cover or (rows["land_cover"] != "").any()) and not one_crop


def _known_covers(rows: pd.DataFrame, covers: CoverTable) -> pd.DataFrame:
    """The rows, with an unknown crop replaced by the row's land cover, as it is in a site run."""
    unknown = sorted(set(rows["cover"]) - {"", *covers})
    if not unknown:
        return rows
    warn(
        f"No cover is called {', '.join(map(repr, unknown[:8]))}, so those labels are passed over. Covers of "
        "your own go in a file: --set covers=FILE."
    )
    land = rows["land_cover"].map({each: covers.find(each) or "" for each in rows["land_cover"].unique()})
    return rows.assign(cover=rows["cover"].where(~rows["cover"].isin(unknown), land))


def _cover_of_line(rows: pd.DataFrame, chosen: str | None, covers: CoverTable) -> dict[str, Any]:
    """The conditions that say which covers a line serves."""
    named = sorted(set(rows["cover"]) - {""})
    if chosen == POOLED:
        known = [name for name in named if name in covers.rows]
        return {"crop": POOLED, "covers": known} if known else {"crop": POOLED}
    if chosen:
        return {"crop": chosen}
    if len(named) > 1:
        raise RecipeError(
            f"The table holds {', '.join(named[:8])}. Choose with --set crop={named[0]}; pool them in "
            f"one line with crop={POOLED}; or fit them together with form={GENERAL}."
        )
    if named and named[0] not in covers.rows:
        raise RecipeError(
            f"The table's crop, {named[0][:60]!r}, is not a known cover. Put it in a file, as in "
            "{quinoa: {parent: cropland}}, and give --set covers=FILE."
        )
    return {"crop": named[0] if named else POOLED}


def _one_sensor(sensors: list[str]) -> str:
    return sensors[0] if len(sensors) == 1 else "unnamed"
