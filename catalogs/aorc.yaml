# NOAA's Analysis of Record for Calibration 1.1: the contiguous United States, hourly, 800 m, from 1979, no
# login. There is a store for each year, in chunks of 144 hours by 128 by 256 nodes.
# https://registry.opendata.aws/noaa-nws-aorc/
weather:
  url: https://noaa-nws-aorc-v1-1-1km.s3.us-east-1.amazonaws.com/{year}.zarr
  credit: >-
    Weather from NOAA's Analysis of Record for Calibration, version 1.1
    (Fall et al. 2023, doi:10.1111/1752-1688.13143).
  delay: AORC covers only the contiguous United States, and the current year may not be there yet.
  final_after_days: 30
  variables:
    air_temperature: TMP_2maboveground
    specific_humidity: SPFH_2maboveground
    pressure: PRES_surface
    wind_east: UGRD_10maboveground
    wind_north: VGRD_10maboveground
    shortwave_in: DSWRF_surface
    longwave_in: DLWRF_surface
    rain: APCP_surface
