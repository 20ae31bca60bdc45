# ERA5 as Google Research's analysis-ready store holds it: hourly, 0.25 degree, from 1940, no login.
# https://github.com/google-research/arco-era5
weather:
  url: https://storage.googleapis.com/gcp-public-data-arco-era5/ar/full_37-1h-0p25deg-chunk-1.zarr-v3
  credit: >-
    Contains modified Copernicus Climate Change Service information: ERA5,
    from Google Research's ARCO-ERA5 store.
  delay: ARCO-ERA5 is about a week behind, and has lacked whole days. Each run asks for them again.
  accumulation: hour
  valid_from: valid_time_start
  valid_until: valid_time_stop
  provisional_until: valid_time_stop_era5t
  variables:
    air_temperature: 2m_temperature
    dew_point: 2m_dewpoint_temperature
    pressure: surface_pressure
    wind_east: 10m_u_component_of_wind
    wind_north: 10m_v_component_of_wind
    shortwave_in: surface_solar_radiation_downwards
    longwave_in: surface_thermal_radiation_downwards
    rain: total_precipitation
    column_vapor: total_column_water_vapour
    cloud_water: total_column_cloud_liquid_water
    snow_water: snow_depth
    surface_temperature: skin_temperature
    soil_temperature: soil_temperature_level_2
    soil_moisture: volumetric_soil_water_layer_1
