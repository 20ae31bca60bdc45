"""Water and carbon fluxes against EDVI × radiation, for one sensor (Min and Lin 2006)."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fluxcore.errors import InputError, warn
from fluxcore.models.coefficients import Coefficients
from fluxcore.models.edvi.options import SENSORS, EdviOptions, sensor_key
from fluxcore.models.edvi.results import CLEAR_SKY, FROM_SHORTWAVE, RADIATION, RELATIONS
from fluxcore.physics.clouds import cloud_water
from fluxcore.physics.curves import EQUATIONS, Form
from fluxcore.towers.calibration.relations import Relations, of_cover, parse_options, predictor
from fluxcore.towers.fitting import Validation, rounded
from fluxcore.towers.records import Record, evaporative_fraction, pooled

_MIDDAY = (10, 15)
"""The local hours over which the paper averages the evaporative fraction."""
_LEAST_PPFD = 200.0
"""µmol m-2 s-1. In less light, uptake over PAR is mostly respiration over a small number: our threshold."""


class EdviCalibrationOptions(EdviOptions):
    """`form` is that of the evaporative fraction, which the paper draws as a curve and does not give."""

    form: Form | None = None


def calibrate(
    model: str, records: Sequence[Record], given: Mapping[str, Any], validation: Validation
) -> Coefficients:
    """Fit every relation of `RELATIONS` whose flux and radiation the records hold.

    Args:
        model: "edvi".
        records: Towers with the model's inputs at each overpass.
        given: The options of `EdviCalibrationOptions`, and constant inputs.
        validation: How rows are held out.
    """
    options, for_model = parse_options(model, EdviCalibrationOptions, EdviOptions, given)
    sensor = options.sensor or _only_sensor(records)
    frames = [_overpasses(record, for_model | {"sensor": sensor}) for record in records]
    rows = of_cover(pooled(frames, *RADIATION, *RADIATION.values()), options.cover, records[0].covers)
    screened = f"Of {len(rows)} rows from {sensor}, {rows['edvi'].count()} have an EDVI."
    relations = Relations(RELATIONS, validation)
    forms = [options.form] if options.form else list(EQUATIONS)
    if not relations.fit("evaporative_fraction", rows, "edvi", forms, rises=True) and options.form:
        warn("`form` is that of the evaporative fraction, which could not be fitted.")
    clear = rows["cloud_water"] <= CLEAR_SKY
    sunny = rows[clear & (rows["ppfd"] >= _LEAST_PPFD)]
    sunny = sunny.assign(uptake_ratio=sunny["net_uptake"] / sunny["ppfd"])
    relations.fit("uptake_ratio", sunny, "edvi", ["linear"], rises=True)
    skies = {"net_uptake_clear": rows[clear], "net_uptake_cloudy": rows[~clear]}
    for name, slot in RELATIONS.items():
        if light := RADIATION.get(slot.result.name):
            sample, driver = skies.get(name, rows), f"edvi*{light}"
            sample = sample.assign(**{driver: sample["edvi"] * sample[light]})
            if relations.fit(name, sample, driver, ["linear"], rises=True):
                relations.add_errors(name, _gain(name, light, relations))
    return relations.file(model, {"sensor": sensor}, screened)


def _only_sensor(records: Sequence[Record]) -> str:
    """The one sensor that the tables name, or SSM/I if they name none."""
    columns = [cells for record in records if (cells := record.text("sensor")) is not None]
    named = sorted({sensor_key(name) for cells in columns for name in cells.unique()} - {""})
    if len(named) > 1 or not set(named) <= set(SENSORS):
        raise InputError(
            f"The tables name {', '.join(named[:8])}, and a fit holds for one sensor. Choose with "
            f"--set sensor=NAME, from {', '.join(SENSORS)}."
        )
    if not named:
        warn("No sensor was named, so it is taken to be ssmi.")
    return named[0] if named else "ssmi"


def _overpasses(record: Record, options: Mapping[str, Any]) -> pd.DataFrame:
    """The record's rows of this sensor, with their EDVI, cloud water, light and evaporative fraction."""
    record.check_units(*RADIATION, *RADIATION.values())
    record.check_signs("net_uptake", "latent_heat")
    results = record.run("edvi", options)
    constants = {name: options[name] for name in ("cloud_water", *RADIATION.values()) if name in options}
    rows = record.rows.assign(edvi=results["edvi"], **constants)
    if "cloud_optical_depth" in results:
        rows["cloud_water"] = cloud_water(results["cloud_optical_depth"].to_numpy())
    for name, (source, scale) in FROM_SHORTWAVE.items():
        if name not in rows and source in rows:
            rows[name] = rows[source] * scale
    fraction = evaporative_fraction(rows)
    if record.subdaily:
        fraction = fraction.where(rows["hour"].between(*_MIDDAY)).groupby(rows["day"]).transform("mean")
    rows["evaporative_fraction"] = fraction
    sensors = record.text("sensor")
    return rows if sensors is None else rows[sensors.map(sensor_key).isin([options["sensor"], ""])]


def _gain(name: str, light: str, relations: Relations) -> dict[str, float]:
    """The k-fold error of a line in radiation alone, and the share of it that EDVI removes."""
    rows, own = relations.samples[name], relations.fitted[name].errors.get("rmse_k_fold")
    y = rows["y"].to_numpy(float)
    line = predictor(["linear"], rows[light].to_numpy(float), y, RELATIONS[name])
    alone = relations.validation.errors(line, y, rows).get("rmse_k_fold")
    if own is None or not alone:
        return {}
    if own >= alone:
        warn(f"On held-out rows, {light} alone predicts {name} as well as it does with EDVI.")
    return rounded({"rmse_radiation_alone": alone, "gain": 1 - own / alone})
