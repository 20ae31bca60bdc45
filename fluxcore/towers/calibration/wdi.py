"""From WDI to the flux at the overpass, and on to the day and the night (Holifield Collins et al. 2008)."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, field_validator

from fluxcore.errors import InputError, warn
from fluxcore.models.coefficients import Coefficients
from fluxcore.models.wdi.declarations import LEAST_SHORTWAVE, MOST_DEFICIT, MOST_RAIN, RELATIONS, WdiOptions
from fluxcore.physics.curves import Form
from fluxcore.physics.sun import SOLAR_CONSTANT, cos_zenith
from fluxcore.schema import one_or_many
from fluxcore.tables import FLUXES
from fluxcore.towers.calibration.relations import Relations, of_cover, parse_options, predictor
from fluxcore.towers.fitting import LEAST_ROWS, Predictor, Validation, held_out, rounded
from fluxcore.towers.labels import cover_column
from fluxcore.towers.records import Record, evaporative_fraction, pooled
from fluxcore.towers.statistics import score
from fluxcore.units import DAY, convert

_LEAST_CLEARNESS = 0.6
"""Shortwave over that at the top of the atmosphere, for a clear sky: our threshold, 0.8 of FAO-56's 0.75."""
_MISSING_CODES = -999
"""Values at or below this stand for a gap in a tower's table."""
_HALVES = ("net_uptake_daytime", "net_uptake_night")
_CHAIN = ("net_uptake", *_HALVES)
_MEASURED = ("shortwave_in", "rain_48h", "rain_after", "lat", "lon", "net_uptake_daily", *_CHAIN)


class WdiCalibrationOptions(WdiOptions):
    """`overpass` is in hours of local mean solar time. The paper's 10:50 at Walnut Gulch is 10.5."""

    form: Form = "linear"
    overpass: float = Field(10.5, ge=8, le=16)
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = ()

    @field_validator("months", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        return given.split(",") if isinstance(given, str) else one_or_many(given)


def calibrate(
    model: str, records: Sequence[Record], given: Mapping[str, Any], validation: Validation
) -> Coefficients:
    """Fit the chain from WDI to the day's uptake, as far as the records allow.

    Args:
        model: "wdi".
        records: Towers, with rows that trace the day or one row for each overpass.
        given: The options of `WdiCalibrationOptions`, and constant inputs.
        validation: How rows are held out.
    """
    options, for_model = parse_options(model, WdiCalibrationOptions, WdiOptions, given)
    if "overpass" in options.model_fields_set and not any(record.subdaily for record in records):
        warn("`overpass` chooses among the rows of a day, and changes nothing: these tables have one a day.")
    frames = [
        overpasses(each, for_model | _cover_option(each, options), options.overpass) for each in records
    ]
    rows = of_cover(pooled(frames, "wdi", *_MEASURED), options.cover, records[0].covers)
    rows, screened = _screen(rows, options.months)
    relations = Relations(RELATIONS, validation)

    def fit(name: str, driver: str) -> bool:
        from_index = driver == "wdi"
        sample = rows[~(rows["rain_after"] > MOST_RAIN)] if name == "net_uptake_night" else rows
        forms = [options.form if from_index else "linear"]
        predict = relations.fit(name, sample, driver, forms, rises=driver == "net_uptake")
        if predict:
            relations.add_errors(name, _against_seasonal_mean(name, predict, relations))
        return predict is not None

    fit("evaporative_fraction", "wdi")
    instant = fit("net_uptake", "wdi")
    daytime = (instant and fit("net_uptake_daytime", "net_uptake")) or fit("net_uptake_daytime", "wdi")
    diagnostics = {}
    if daytime and fit("net_uptake_night", "net_uptake_daytime"):
        diagnostics["net_uptake_daily"] = _chain_errors(rows, relations)
    elif not fit("net_uptake_daily", "wdi") and not relations.fitted:
        scaling = [fit("net_uptake_daytime", "net_uptake"), fit("net_uptake_night", "net_uptake_daytime")]
        if any(scaling):
            warn(
                "The file scales a flux up to the day and night, but cannot be run until WDI gives that "
                "flux. Calibrate again with a table that has surface temperature and reflectance as well."
            )
    return relations.file(model, options.conditions(), screened, **diagnostics)


def _cover_option(record: Record, options: WdiCalibrationOptions) -> dict[str, str]:
    """The cover of a table without a `cover` column, so that its trapezoid is the one that maps draw."""
    if cover_column(record.table) is not None:
        return {}
    crops = record.rows["cover"].unique()
    cover = (record.covers.find(crops[0]) if len(crops) == 1 else None) or options.cover
    return {"cover": cover} if cover else {}


def overpasses(record: Record, options: Mapping[str, Any], hour: float) -> pd.DataFrame:
    """One row for each overpass. Of a whole day's rows, it is the nearest to `hour` with an index."""
    record.check_units("net_uptake", "latent_heat", "net_uptake_daily", "air_temperature")
    record.check_signs("net_uptake", "latent_heat")
    rows = record.rows.assign(evaporative_fraction=evaporative_fraction(record.rows))
    for name in _HALVES:
        values = record.numbers(name)
        if values is not None:
            rows[name] = _half_day_totals(values, f"{name} in {record.name}")
    if "surface_temperature" in rows and {"red", "nir", "savi", "ndvi"} & {*rows, *options}:
        rows["wdi"] = record.run("wdi", options)["wdi"]
    if not record.subdaily:
        return rows
    distance = (rows["hour"] - hour).abs()
    reach = max(1.0, (record.table.interval or 0) / 7200)
    # Temperature from a satellite comes at its own hour, once a day.
    seen = rows["wdi"].notna() if "wdi" in rows else pd.Series(False, rows.index)
    alone = seen & (seen.groupby(rows["day"]).transform("sum") == 1)
    order = distance.where(seen, distance + 24)[(distance <= reach) | alone].sort_values(kind="stable").index
    chosen = rows.loc[order].drop_duplicates("day").sort_values("day")
    halves = _half_days(rows, record.table.interval or DAY)
    return chosen.drop(columns=halves.columns, errors="ignore").join(halves, on="day")


def _half_day_totals(values: pd.Series, label: str) -> pd.Series:
    """A table's own totals of the day or the night, without the implausible. Another unit is refused."""
    daily = FLUXES["net_uptake_daily"]
    values = values.where(values > _MISSING_CODES)
    kept = values.where(values.between(daily.low, daily.high))
    if kept.count() < values.count() / 2:
        raise InputError(
            f"{label} is about {values.median():.4g}, outside {daily.span}. Convert it to that unit."
        )
    return kept


def _half_days(rows: pd.DataFrame, interval: int) -> pd.DataFrame:
    """By date: uptake from 06:00 to 18:00 and in the night after, where no row is missing, and the rain."""
    since_dawn = rows["day"] + pd.to_timedelta(rows["hour"] - 6, unit="h")
    date, night = since_dawn.dt.floor("D"), since_dawn.dt.hour >= 12
    halves = pd.DataFrame(index=date.dropna().unique())
    if "net_uptake" in rows:
        rate = convert(rows["net_uptake"], FLUXES["net_uptake"].unit, FLUXES["net_uptake_daily"])
        for name, part in zip(_HALVES, (~night, night), strict=True):
            by_date = rate[part].groupby(date[part])
            halves[name] = by_date.mean().where(by_date.count() >= DAY // 2 // interval) / 2
    if "rain" in rows:
        halves["rain_after"] = rows["rain"].groupby(date).sum() * interval / 3600
    return halves


def _screen(rows: pd.DataFrame, months: Sequence[int]) -> tuple[pd.DataFrame, str]:
    """The paper's screens. The last concerns WDI alone, so its rows still serve the day and the night."""
    top = SOLAR_CONSTANT * 1e6 / 60 * cos_zenith(rows["time"].to_numpy(), rows["lat"], rows["lon"])
    least = np.fmax(LEAST_SHORTWAVE, _LEAST_CLEARNESS * np.where(rows["hour"].notna(), top, np.nan))
    rain_known = rows["rain_48h"].notna().groupby(rows["site"]).transform("any")
    if not rain_known.all():
        warn("Rows within 48 hours of rain are not screened out. Give rain or rain_48h.")
    screens = {
        "outside `months`": rows["day"].dt.month.isin(months) if months else pd.Series(True, rows.index),
        "for cloud or a low sun": ~(rows["shortwave_in"] < least),
        "for rain in the 48 hours before": (rows["rain_48h"] <= MOST_RAIN) | ~rain_known,
    }
    counts, kept = [], pd.Series(True, rows.index)
    for reason, passes in screens.items():
        counts.append(f"{(kept & ~passes).sum()} {reason}")
        kept &= passes
    index = rows["wdi"][kept]
    text = (
        f"Of {len(rows)} overpasses, {kept.sum()} pass the screens (dropped: {', '.join(counts)}). "
        f"{index.count()} of them have a WDI, {(index < MOST_DEFICIT).sum()} of those below {MOST_DEFICIT}."
    )
    return rows[kept].assign(wdi=index.where(index < MOST_DEFICIT).clip(lower=0)), text


def _against_seasonal_mean(name: str, predict: Predictor, relations: Relations) -> dict[str, float]:
    """The error of each random half from a fit to the other, and of the other half's mean for the month."""
    rows = relations.samples[name]
    y, halves = rows["y"].to_numpy(float), relations.validation.random_labels(rows, 2)
    errors = {
        "rmse_held_out": score(held_out(predict, halves), y).rmse,
        "rmse_seasonal_mean": score(held_out(seasonal_mean(rows, y), halves), y).rmse,
    }
    if errors["rmse_held_out"] >= min(errors["rmse_seasonal_mean"], y.std()):
        warn(f"On held-out rows, the fit of {name} is no better than a monthly or overall mean.")
    return rounded(errors)


def seasonal_mean(rows: pd.DataFrame, y: NDArray) -> Predictor:
    """The mean of the training rows in the same calendar month, or of them all where it has none."""
    months = rows["day"].dt.month.to_numpy(float)

    def predict(train: NDArray[np.bool_], test: NDArray[np.bool_]) -> NDArray:
        means = pd.Series(y[train]).groupby(months[train]).mean()
        return means.reindex(months[test]).fillna(y[train].mean()).to_numpy()

    return predict


def _chain_errors(rows: pd.DataFrame, relations: Relations) -> dict[str, Any]:
    """Of day plus night from WDI alone, as in a map. Each link is refitted without the held-out dates."""
    rows = rows.dropna(subset=["wdi", *_HALVES])
    if len(rows) < LEAST_ROWS:
        return {}

    def predict(train: NDArray[np.bool_], test: NDArray[np.bool_]) -> NDArray:
        values = {"wdi": rows["wdi"].to_numpy()[test]}
        for name in (name for name in _CHAIN if name in relations.fitted):
            relation, sample = relations.fitted[name], relations.samples[name]
            sample = sample[~sample.index.isin(rows.index[~train])]
            x = np.concatenate([sample["x"], values[relation.x.name]])
            known = np.arange(len(x)) < len(sample)
            y = np.pad(sample["y"].to_numpy(float), (0, test.sum()))
            values[name] = predictor([relation.form], x, y, RELATIONS[name])(known, ~known)
        return values["net_uptake_daytime"] + values["net_uptake_night"]

    observed = rows[list(_HALVES)].sum(axis=1).to_numpy()
    return {"n": len(rows), **relations.validation.errors(predict, observed, rows)}
