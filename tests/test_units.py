import dask.array as da
import numpy as np
import pytest
import xarray as xr

from fluxcore.errors import InputError
from fluxcore.tables import QUANTITIES
from fluxcore.units import conversion, convert

SPELLINGS = [
    ("air_temperature", 20, 293.15, "°C|degC|Deg C|deg_C|degrees_Celsius|C|℃|ºC|Â°C|celsius"),
    ("air_temperature", 68, 293.15, "°F|degF|Fahrenheit"),
    ("air_temperature", 300, 300, "K|kelvin|[K]|degK"),
    ("shortwave_in", 5, 5, "W/m2|W/m^2|W m**-2|Wm-2|[W+1m-2]|W m⁻²|w/m²|W/sq.m|J m-2 s-1|watts per m2"),
    ("shortwave_in", 5, 5, "W.meter-2"),
    ("shortwave_in", 3.6, 1000, "MJ m-2 h-1|MJ/m2/hr|MJ/(m2 h)"),
    ("shortwave_daily", 8.64, 100, "MJ m-2 d-1|MJ/m^2/day"),
    ("shortwave_daily", 2.4, 100, "kWh/m2/day|kW-hr/m^2/day"),
    ("pressure", 1013, 101.3, "hPa|mb|mbar|mBars|millibars|HPA"),
    ("pressure", 29.92, 101.32, "inHg"),
    ("wind_speed", 2, 2, "m/s|ms-1|m s**-1|meters/second|m·s⁻¹"),
    ("wind_speed", 36, 10, "km/h|km h-1|kph"),
    ("wind_speed", 10, 4.4704, "mph|mp/h"),
    ("ppfd", 7, 7, "umol/m2/s|μmol m-2 s-1|µmolPhoton m-2 s-1|[µmol+1s-1m-2]|uE/m2/s"),
    ("ppfd", 100, 457, "W m-2"),
    ("par", 45.7, 10, "mol m-2 d-1"),
    ("rain", 1e-3, 3.6, "kg m-2 s-1|mm/s"),
    ("rain", 6, 2, "mm/3h"),
    ("snow_water", 0.01, 10, "m of water equivalent"),
    ("column_vapor", 2, 20, "cm|g cm-2"),
    ("co2", 400, 400, "ppm|umol/mol|µmolCO2 mol-1|[µmol+1mol_a-1]|1e-6"),
    ("red", 5, 0.05, "%|percent"),
    ("red", 0.05, 0.05, "1|-|reflectance|unitless"),
    ("lai", 3, 3, "m2/m2|m^2 m^-2|1"),
    ("soil_moisture", 25, 0.25, "% vol|%"),
    ("chlorophyll", 500, 50, "mg m-2"),
    ("elevation", 980.665, 100, "m**2 s**-2"),
    ("view_zenith", np.pi / 4, 45, "rad"),
    ("gpp", 10, 10.3775, "umol m-2 s-1|µmol CO2 m-2 s-1|umolC/m2/s"),
    ("gpp", 10, 10, "gC/m2/d|gCm-2d-1|g m-2 day-1"),
    ("assimilation", 0.44009, 10, "mg CO2 m-2 s-1"),
]


@pytest.mark.parametrize(("name", "value", "expected", "units"), SPELLINGS)
def test_spellings(name, value, expected, units):
    for unit in units.split("|"):
        assert convert(value, unit, QUANTITIES[name]) == pytest.approx(expected, rel=1e-4), unit


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("air_temperature", "W m-2"),
        ("shortwave_in", "lux"),
        ("shortwave_in", "mV"),
        ("shortwave_in", "J m-2"),
        ("wind_speed", "m"),
        ("wind_speed", "m/0s"),
        ("assimilation", "mg m-2 s-1"),
        ("red", "DN"),
    ],
)
def test_unknown_or_ambiguous_units_are_refused(name, unit):
    with pytest.raises(InputError, match=name):
        convert(1.0, unit, QUANTITIES[name])


def test_an_amount_becomes_a_rate_over_its_interval():
    assert conversion("J m**-2", QUANTITIES["shortwave_in"], 3600)[0] == pytest.approx(1 / 3600)
    assert conversion("mm", QUANTITIES["rain"], 1800)[0] == pytest.approx(2)


def test_lazy_values_stay_lazy_and_single_precision():
    result = convert(xr.DataArray(da.ones(3, dtype="float32")), "degC", QUANTITIES["air_temperature"])
    assert result.chunks and result.dtype == np.float32
    np.testing.assert_allclose(result, 274.15)
