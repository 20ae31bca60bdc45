"""What follows from a table's columns: humidity, surface temperature, signs and energy closure."""

import numpy as np
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.physics import air
from fluxcore.physics.thermal import radiometric_temperature
from fluxcore.tables.options import TableOptions
from fluxcore.tables.sheet import Sheet
from fluxcore.tables.vocabulary import (
    DAILY_MEANS,
    DAILY_NAMES,
    DAILY_RULES,
    OF_A_DAY,
    RULES,
    Derivation,
    Derivations,
    apply_rule,
    plausible,
)

Columns = dict[str, NDArray]

_SMALLEST_TURBULENT_FLUX = 20.0
"""W m-2. Below it the Bowen ratio is noise."""
_CLOSURE_FACTORS = (0.5, 2.0)
# A day's light is left to the reader of the table, who needs to know which kind was measured.
_ROW_RULES = {name: RULES[name] for name in ("pressure", "wind_speed", "vapor_pressure", "shortwave_in")}
_MEAN_RULES = {name: rules for name, rules in DAILY_RULES.items() if name not in DAILY_NAMES.values()}


def complete(columns: Columns, sheet: Sheet, options: TableOptions, daily: bool) -> None:
    """Add to `columns` all that can be derived from them."""
    _point_upward(columns, sheet, options)
    means = _daily_means(columns, sheet) if daily else {}
    for name, rule, filling in _apply_rules(columns, sheet, _ROW_RULES):
        where = ", where it is missing" if filling else ""
        sheet.notes.append(f"{name} is derived from {' and '.join(rule.needs)}{where}.")
        if not filling:
            sheet.derived.add(name)
    columns |= means
    _check_humidity(columns, sheet)
    if not daily and "longwave_out" in columns and "surface_temperature" not in columns:
        _add_surface_temperature(columns, sheet, options.emissivity)
    if options.closure != "none":
        _close(columns, sheet, options.closure)
    if daily and "latent_heat" in columns and "et" not in columns:
        temperature = columns.get("air_temperature", np.nan)
        columns["et"] = np.asarray(air.daily_evaporation(columns["latent_heat"], temperature))
        sheet.notes.append("et is derived from latent_heat.")


def _daily_means(columns: Columns, sheet: Sheet) -> Columns:
    """The 24-hour means of the air's temperature and deficit, from whatever a daily table gives."""
    scratch = columns | {name: _if_plausible(name, columns[name]) for name in OF_A_DAY if name in columns}
    for name, rule, _ in _apply_rules(scratch, sheet, _MEAN_RULES):
        if rule.needs[0] not in DAILY_MEANS:
            sheet.notes.append(f"{name} of the day is derived from {' and '.join(rule.needs)}.")
    found = {mean: scratch[mean] for mean in DAILY_MEANS.values() if mean in scratch and mean not in columns}
    sheet.derived.update(mean for name, mean in DAILY_MEANS.items() if mean in found and name not in columns)
    return found


def _apply_rules(columns: Columns, sheet: Sheet, ways: Derivations) -> list[tuple[str, Derivation, bool]]:
    """Let each rule fill the rows that the better ones left empty, unless the quantity has its own column.

    Returns:
        Each quantity and rule that was used, and whether the quantity had other values already.
    """
    elevation = sheet.site.elevation
    site = {} if elevation is None else {"elevation": np.full(len(sheet.frame), elevation)}
    used = []
    for name, rules in ways.items():
        # The network files leave pressure out whenever the gas analyser is down, and it hardly varies.
        if name in columns and name != "pressure" and np.isfinite(columns[name]).any():
            continue
        for rule in rules:
            known = site | columns
            if not all(need in known for need in rule.needs):
                continue
            values, had = apply_rule(rule, known), columns.get(name, np.nan)
            if (np.isnan(had) & np.isfinite(values)).any() or name not in columns:
                used.append((name, rule, name in columns))
                columns[name] = np.where(np.isnan(had), values, had)
    return used


def _if_plausible(name: str, values: NDArray) -> NDArray:
    return np.where(plausible(name, values), values, np.nan)


def _check_humidity(columns: Columns, sheet: Sheet) -> None:
    """In cold air, hPa have the size of kPa, and only saturation tells them apart."""
    temperature = columns.get("air_temperature", columns.get("air_temperature_daily"))
    if temperature is None or "vapor_pressure" not in columns:
        return
    saturated = air.saturation_vapor_pressure(_if_plausible("air_temperature", temperature))
    saturation = columns["vapor_pressure"] / saturated
    known = saturation[np.isfinite(saturation)]
    if len(known) >= 3 and ((known < 0) | (known > 2)).mean() > 0.5:
        from_deficit = "vapor_pressure" in sheet.derived and "vapor_pressure_deficit" in columns
        name = "vapor_pressure_deficit" if from_deficit else "vapor_pressure"
        cause = f"It may be in hPa, which is said as units: {{{name}: hPa}}."
        if "vapor_pressure" in sheet.derived and not from_deficit:
            cause = "Check the units of both, and give them under `units`."
        raise InputError(f"The humidity in {sheet.label} is impossible at its air temperature. {cause}")


def _add_surface_temperature(columns: Columns, sheet: Sheet, emissivity: float) -> None:
    sky = columns.get("longwave_in", np.nan)
    if {"air_temperature", "vapor_pressure"} <= columns.keys():
        with np.errstate(all="ignore"):
            clear = air.clear_sky_longwave(columns["air_temperature"], columns["vapor_pressure"])
        sky = np.where(plausible("longwave_in", np.asarray(sky)), sky, clear)
    elif "longwave_in" not in columns and emissivity < 1:
        return
    reflected = np.asarray(sky if emissivity < 1 else 0)
    temperature = radiometric_temperature(columns["longwave_out"], reflected, emissivity)
    columns["surface_temperature"] = np.asarray(temperature)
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
