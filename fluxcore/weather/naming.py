"""Which variable of a netCDF or Zarr dataset holds which quantity."""

import re
from collections.abc import Mapping

import xarray as xr

from fluxcore.weather.spec import CONSTANTS

# ERA5's short and long names. Its amounts cover the hour before their stamp, whatever the file's step.
_ERA5 = {
    "air_temperature": "t2m 2t var_2t 2m_temperature air_temperature_at_2_metres",
    "dew_point": "d2m 2d var_2d 2m_dewpoint_temperature dew_point_temperature_at_2_metres",
    "pressure": "sp surface_pressure",
    "wind_speed": "si10 10m_wind_speed",
    "wind_east": "u10 10u var_10u 10m_u_component_of_wind eastward_wind_at_10_metres",
    "wind_north": "v10 10v var_10v 10m_v_component_of_wind northward_wind_at_10_metres",
    "shortwave_in": "ssrd surface_solar_radiation_downwards msdwswrf avg_sdswrf "
    "mean_surface_downward_short_wave_radiation_flux "
    "integral_wrt_time_of_surface_direct_downwelling_shortwave_flux_in_air_1hour_accumulation",
    "longwave_in": "strd surface_thermal_radiation_downwards msdwlwrf avg_sdlwrf "
    "mean_surface_downward_long_wave_radiation_flux",
    "rain": "tp total_precipitation mtpr avg_tprate mean_total_precipitation_rate",
    "column_vapor": "tcwv total_column_water_vapour",
    "cloud_water": "tclw total_column_cloud_liquid_water",
    "snow_water": "sd snow_depth_water_equivalent",
    "surface_temperature": "skt skin_temperature",
    "soil_temperature": "stl2 soil_temperature_level_2 stl1 soil_temperature_level_1",
    "soil_moisture": "swvl1 volumetric_soil_water_layer_1",
}
# CMIP, ALMA, gridMET, NASA POWER and MERRA-2.
_OTHERS = {
    "air_temperature": "tas tair",
    "dew_point": "tdps t2mdew",
    "relative_humidity": "hurs rh rh2m",
    "specific_humidity": "huss qair sph qv2m",
    "vapor_pressure_deficit": "vpd",
    "pressure": "ps psurf",
    "wind_speed": "sfcwind wind ws10m ws2m",
    "wind_east": "uas u10m wind_e",
    "wind_north": "vas v10m wind_n",
    "shortwave_in": "rsds swdown srad allsky_sfc_sw_dwn swgdn",
    "longwave_in": "rlds lwdown allsky_sfc_lw_dwn",
    "ppfd": "allsky_sfc_par_tot",
    "rain": "pr prec precip rainf prectotcorr",
    "column_vapor": "prw tqv",
    "cloud_water": "tql",
    "snow_water": "snw swe",
    "co2": "co2air",
}
_STANDARD_NAMES = {
    "air_temperature": "air_temperature",
    "dew_point": "dew_point_temperature",
    "relative_humidity": "relative_humidity",
    "specific_humidity": "specific_humidity",
    "vapor_pressure": "water_vapor_partial_pressure_in_air water_vapor_pressure",
    "vapor_pressure_deficit": "water_vapor_saturation_deficit_in_air",
    "pressure": "surface_air_pressure air_pressure",
    "wind_speed": "wind_speed",
    "wind_east": "eastward_wind",
    "wind_north": "northward_wind",
    "shortwave_in": "surface_downwelling_shortwave_flux_in_air surface_downwelling_shortwave_flux "
    "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air",
    "longwave_in": "surface_downwelling_longwave_flux_in_air surface_downwelling_longwave_flux "
    "integral_wrt_time_of_surface_downwelling_longwave_flux_in_air",
    "ppfd": "surface_downwelling_photosynthetic_photon_flux_in_air "
    "surface_downwelling_photosynthetic_radiative_flux_in_air",
    "rain": "precipitation_flux precipitation_amount lwe_precipitation_rate "
    "lwe_thickness_of_precipitation_amount",
    "column_vapor": "atmosphere_mass_content_of_water_vapor",
    "cloud_water": "atmosphere_mass_content_of_cloud_liquid_water",
    "snow_water": "surface_snow_amount lwe_thickness_of_surface_snow_amount",
    "surface_temperature": "surface_temperature",
    "soil_temperature": "soil_temperature",
    "soil_moisture": "volume_fraction_of_condensed_water_in_soil",
    "co2": "mole_fraction_of_carbon_dioxide_in_air",
}
_EXTREME = re.compile(r"time: (max|min)imum")
_HEIGHT = re.compile(r"(?:^|[a-z_])(2|10)(?:m|_metres|[tuv]$)|^(?:u|v|si)(10)$")
_CMIP_HEIGHTS = {"tas": 2.0, "sfcwind": 10.0, "uas": 10.0}


def candidates(variables: Mapping[str, xr.DataArray]) -> dict[str, list[str]]:
    """For each quantity, the variables that may hold it. More than one is an ambiguity."""
    usable = {key: v for key, v in variables.items() if not _EXTREME.search(str(v.attrs.get("cell_methods")))}
    lowered = {key.lower(): key for key in usable}
    # ERA5 gives snow as water under the name that ERA5-Land has for its true depth.
    if "snow_depth" in usable and "water" in str(usable["snow_depth"].attrs.get("units")):
        lowered["sd"] = "snow_depth"
    found = {}
    for name in CONSTANTS:
        standard = _STANDARD_NAMES.get(name, "").split()
        spellings = [name, *_ERA5.get(name, "").split(), *_OTHERS.get(name, "").split(), *standard]
        by_name = [lowered[spelling] for spelling in spellings if spelling in lowered]
        by_standard = [key for key, v in usable.items() if v.attrs.get("standard_name") in standard]
        if keys := by_name[:1] or by_standard:
            found[name] = keys
    return found


def is_era5_mean(name: str, key: str) -> bool:
    """Whether a variable is one of ERA5's amounts or mean rates, which end at their stamp."""
    return name in ("shortwave_in", "longwave_in", "rain") and key.lower() in _ERA5[name].split()


def height_of(variable: xr.DataArray) -> float | None:
    """Metres above the ground, from the variable's name or its scalar coordinate."""
    key = str(variable.name).lower()
    if match := _HEIGHT.search(key):
        return float(match[1] or match[2])
    own = str(variable.encoding.get("coordinates", "")).split()
    heights = [c for n, c in variable.coords.items() if str(n).startswith("height") and n in own]
    if len(heights) == 1 and heights[0].size == 1 and heights[0].item() > 0:
        return float(heights[0].item())
    return _CMIP_HEIGHTS.get(key)
