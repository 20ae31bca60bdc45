"""What follows from a table's columns: humidity, surface temperature, signs and energy closure."""

import numpy as np
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.physics import air
from fluxcore.physics.thermal import radiometric_temperature
from fluxcore.tables.cells import Sheet
from fluxcore.tables.options import TableOptions
from fluxcore.tables.vocabulary import DAILY_NAMES, RULES, apply_rule, plausible

Columns = dict[str, NDArray]

_SMALLEST_TURBULENT_FLUX = 20.0
"""W m-2. Below it the Bowen ratio is noise."""
_CLOSURE_FACTORS = (0.5, 2.0)


def complete(columns: Columns, sheet: Sheet, options: TableOptions, daily: bool) -> None:
    """Add to `columns` all that can be derived from them."""
    _point_upward(columns, sheet, options)
    _apply_rules(columns, sheet)
    _check_humidity(columns, sheet)
    if not daily and "longwave_out" in columns and "surface_temperature" not in columns:
        _add_surface_temperature(columns, sheet, options.emissivity)
    if options.closure != "none":
        _close(columns, sheet, options.closure)
    if daily and "latent_heat" in columns and "et" not in columns:
        columns["et"] = air.daily_evaporation(columns["latent_heat"], columns.get("air_temperature", np.nan))
        sheet.notes.append("et is derived from latent_heat.")


def _apply_rules(columns: Columns, sheet: Sheet) -> None:
    """Each rule fills the rows that the better ones left empty, unless the quantity has its own column."""
    site = (
        {} if sheet.site.elevation is None else {"elevation": np.full(len(sheet.frame), sheet.site.elevation)}
    )
    for name, rules in RULES.items():
        if name in DAILY_NAMES.values():
            continue
        # The network files leave pressure out whenever the gas analyser is down, and it hardly varies.
        if name in columns and name != "pressure" and np.isfinite(columns[name]).any():
            continue
        for rule in rules:
            known = site | columns
            if not all(need in known for need in rule.needs):
                continue
            values, had = apply_rule(rule, known), columns.get(name, np.nan)
            if (np.isnan(had) & np.isfinite(values)).any() or name not in columns:
                where = ", where it is missing" if name in columns else ""
                sheet.derived |= {name} - columns.keys()
                columns[name] = np.where(np.isnan(had), values, had)
                sheet.notes.append(f"{name} is derived from {' and '.join(rule.needs)}{where}.")


def _check_humidity(columns: Columns, sheet: Sheet) -> None:
    """In cold air, hPa have the size of kPa, and only saturation tells them apart."""
    if not {"vapor_pressure", "air_temperature"} <= columns.keys():
        return
    temperature = np.where(
        plausible("air_temperature", columns["air_temperature"]), columns["air_temperature"], np.nan
    )
    saturation = columns["vapor_pressure"] / air.saturation_vapor_pressure(temperature)
    known = saturation[np.isfinite(saturation)]
    if len(known) >= 3 and ((known < 0) | (known > 2)).mean() > 0.5:
        raise InputError(
            f"The humidity in {sheet.label} is impossible at its air temperature, so it may be in hPa. "
            "Give its unit with the option units, as in units: {vapor_pressure: hPa}."
        )


def _add_surface_temperature(columns: Columns, sheet: Sheet, emissivity: float) -> None:
    sky = columns.get("longwave_in", np.nan)
    if {"air_temperature", "vapor_pressure"} <= columns.keys():
        with np.errstate(all="ignore"):
            clear = air.clear_sky_longwave(columns["air_temperature"], columns["vapor_pressure"])
        sky = np.where(plausible("longwave_in", np.asarray(sky)), sky, clear)
    elif "longwave_in" not in columns and emissivity < 1:
        return
    columns["surface_temperature"] = radiometric_temperature(
        columns["longwave_out"], np.asarray(sky if emissivity < 1 else 0), emissivity
    )
    sheet.notes.append(
        f"surface_temperature is derived from longwave_out, with an emissivity of {emissivity:g}."
    )


def _point_upward(columns: Columns, sheet: Sheet, options: TableOptions) -> None:
    """Some records count fluxes toward the surface as positive. Their sum then falls as radiation rises."""
    names = ("latent_heat", "sensible_heat")
    radiation = columns.get("net_radiation", columns.get("shortwave_in"))
    if radiation is None or not all(name in columns for name in names):
        return
    turbulent = columns["latent_heat"] + columns["sensible_heat"]
    known = np.isfinite(turbulent + radiation)
    turbulent, radiation = turbulent[known], radiation[known]
    if known.sum() < 12 or turbulent.mean() >= 0 or not turbulent.std() * radiation.std():
        return
    if np.corrcoef(turbulent, radiation)[0, 1] > -0.7:
        return
    if any(name in options.columns for name in names):
        sheet.warnings.append(
            "Latent and sensible heat fall as radiation rises. Check their signs in `columns`."
        )
        return
    for name in names:
        columns[name] = -columns[name]
    sheet.notes.append("Latent and sensible heat were negative upward, so their signs are reversed.")


def _close(columns: Columns, sheet: Sheet, method: str) -> None:
    needs = ["net_radiation", "soil_heat", "sensible_heat", *(["latent_heat"] if method == "bowen" else [])]
    if missing := [name for name in needs if name not in columns]:
        raise InputError(
            f"Closure needs {', '.join(missing)}, which {sheet.label} lacks. Map it, or drop closure."
        )
    available = columns["net_radiation"] - columns["soil_heat"]
    if method == "residual":
        columns["latent_heat"] = available - columns["sensible_heat"]
        sheet.notes.append("latent_heat is the residual of the energy balance.")
        return
    turbulent = columns["latent_heat"] + columns["sensible_heat"]
    factor = available / np.where(turbulent >= _SMALLEST_TURBULENT_FLUX, turbulent, np.nan)
    factor[(factor < _CLOSURE_FACTORS[0]) | (factor > _CLOSURE_FACTORS[1])] = np.nan
    for name in ("latent_heat", "sensible_heat"):
        columns[name] = columns[name] * factor
    sheet.notes.append(
        f"The energy balance is closed at the measured Bowen ratio in {np.isfinite(factor).sum()} rows; "
        "latent and sensible heat are left missing in the others."
    )
