# NASA POWER's hourly stores, chunked for time series: global, no login. The air is MERRA-2's, at 0.5 by
# 0.625 degrees, and the light is CERES SYN1deg's, at 1 degree from 2001. Both time axes run on empty.
# https://registry.opendata.aws/nasa-power/
weather:
  url: https://nasa-power.s3.us-west-2.amazonaws.com/merra2/temporal/power_merra2_hourly_temporal_utc.zarr
  credit: >-
    Weather from the NASA Prediction Of Worldwide Energy Resources (POWER) Project: MERRA-2 and CERES SYN1deg.
  delay: NASA POWER's hourly light is some months behind, and the rest a month or two.
  stamp: start
  final_after_days: 60
  variables:
    air_temperature: T2M
    dew_point: T2MDEW
    pressure: PS
    wind_speed: WS10M
    rain: PRECTOTCORR
  more_stores:
    - url: https://nasa-power.s3.us-west-2.amazonaws.com/syn1deg/temporal/power_syn1deg_hourly_temporal_utc.zarr
      variables:
        shortwave_in: ALLSKY_SFC_SW_DWN
        longwave_in: ALLSKY_SFC_LW_DWN
