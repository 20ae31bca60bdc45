# How each family of weather and tower files is laid out. The keys are those of `SourceLayout` in
# fluxcore/tables/layouts.py. A file takes the first layout whose marks it shows.
#
# Names are written in lower case with underscores, the preferred first; a minus reverses the sign.
# `units`, `heights` and `means` are keyed by one of the file's names, or by fluxcore's for all of them.
layouts:
  toa5: # Campbell Scientific's loggers
    marks: [{text: toa5}, {names: timestamp record}]
    stamp: end
    days_end_at_stamp: true
    names: &network_names {rain: p, soil_temperature: ts, vapor_fraction: h2o}

  eddypro:
    marks: [{names: filename date time daytime}]
    stamp: end
    names: {vapor_pressure: e}

  pytseb:
    marks: [{names: t_a1 s_dn}]
    stamp: middle
    names:
      air_temperature: t_a1
      surface_temperature: t_r1
      wind_speed: u
      pressure: p
      shortwave_in: s_dn
      longwave_in: l_dn
      canopy_height: h_c
      canopy_cover: f_c
      green_fraction: f_g
      view_zenith: vza
    units: {vapor_pressure: hPa, pressure: hPa, air_temperature: K, surface_temperature: K}

  fluxnet: # FLUXNET2015, AmeriFlux BASE, and EddyPro's output in their form
    marks: [{names: timestamp_start}, {names: timestamp_end}, {names: timestamp ta_f}]
    facts: {name: '# ?Site: *([\w-]+)'}
    names: *network_names
    units:
      air_temperature: °C
      soil_temperature: °C
      dew_point: °C
      surface_temperature: °C
      relative_humidity: "%"
      vapor_pressure_deficit: hPa
      vapor_density: kg m-3
      pressure: kPa
      soil_moisture: "%"
      rain: mm
      shortwave_in: W m-2
      ppfd: µmol m-2 s-1
      wind_speed: m s-1

  plumber2:
    marks: [{text: "^site_code: "}]
    tower: true
    stamp: start
    facts: {name: "^site_code: (.+)"}

  ozflux:
    marks: [{text: "^site_name: ", names: fsd}, {text: "^time_step: ", names: ta}]
    tower: true
    stamp: end
    days_end_at_stamp: true
    facts:
      name: "^site_name: (.+)"
      clock: '^time_zone: (\S+)'
      lat: '^latitude: (-?[\d.]+)$'
      lon: '^longitude: (-?[\d.]+)$'
      elevation: '^altitude: (-?[\d.]+) ?m?$'
    names:
      shortwave_in: fsd
      shortwave_out: fsu
      longwave_in: fld
      longwave_out: flu
      net_radiation: fn
      soil_heat: fg
      latent_heat: fe
      sensible_heat: fh
      vapor_density: ah
      specific_humidity: sh
      soil_temperature: ts
      soil_moisture: sws
      assimilation: gpp_solo gpp_lt gpp_ll
      net_uptake: -fco2

  cimis: # California's station network, whose clock is Pacific Standard Time all year
    marks: [{names: stn_id sol_rad}, {names: stn_id jul}, {names: stn_id cimis_region}]
    clock: -8
    stamp: end
    month_first: true
    rejected: [I, M, R, S] # ignore, missing, far out of limits, sensor not in service
    names:
      shortwave_in: sol_rad
      air_temperature: air_temp avg_air_temp
      air_temperature_min: min_air_temp
      air_temperature_max: max_air_temp
      vapor_pressure: vap_pres avg_vap_pres
      relative_humidity: rel_hum avg_rel_hum
      relative_humidity_min: min_rel_hum
      relative_humidity_max: max_rel_hum
      wind_speed: avg_wind_speed
      soil_temperature: soil_temp avg_soil_temp
    heights: {wind_speed: 2, air_temperature: 1.5}

  open-meteo: # Radiation and rain are of the step before their stamp, and the rest is of the instant
    marks: [{text: utc.offset.seconds}, {names: time shortwave_radiation}, {names: time shortwave_radiation_sum}]
    stamp: middle
    blocks: true
    utc_by_default: true
    facts:
      lat: '^latitude: (\S+)'
      lon: '^longitude: (\S+)'
      elevation: '^elevation: (\S+)'
      utc_offset_seconds: '^utc_offset_seconds: (.+)'
      clock: (utc.offset.seconds) # so that one which cannot be read is asked for
    names:
      air_temperature: temperature_2m temperature_2m_mean
      air_temperature_min: temperature_2m_min
      air_temperature_max: temperature_2m_max
      relative_humidity: relative_humidity_2m relativehumidity_2m relative_humidity_2m_mean
      relative_humidity_min: relative_humidity_2m_min
      relative_humidity_max: relative_humidity_2m_max
      dew_point: dew_point_2m dewpoint_2m dew_point_2m_mean
      vapor_pressure_deficit: vapour_pressure_deficit
      pressure: surface_pressure surface_pressure_mean
      wind_speed: wind_speed_10m windspeed_10m
      shortwave_in: shortwave_radiation shortwave_radiation_instant shortwave_radiation_sum
      rain: precipitation precipitation_sum
      column_vapor: total_column_integrated_water_vapour
      soil_temperature: soil_temperature_7_to_28cm soil_temperature_0_to_7cm
      soil_moisture: soil_moisture_0_to_7cm
    heights: {wind_speed_10m: 10, windspeed_10m: 10, temperature_2m: 2}
    means: {shortwave_radiation: step before, precipitation: step before}

  nasa-power: # Each hourly value is the mean of the hour that starts at its stamp
    marks: [{text: NASA/POWER}, {names: allsky_sfc_sw_dwn}, {names: prectotcorr}, {names: t2m rh2m}]
    known_in: [tables, grids]
    utc_by_default: true
    stamp: start
    facts:
      clock: '(?:through \S+ in |^time_standard: .*?)(UTC|LST)'
      lat: 'Location: +Latitude +(-?[\d.]+)'
      lon: 'Location:.* Longitude +(-?[\d.]+)'
      elevation: '^"?Elevation from .* = (-?[\d.]+) meters'
    unit_lines: '^\W*(\w+)[\s,;]+\w.*\(([^()]+)\)\W*$'
    unit_spellings: {MJ/hr: MJ m-2 h-1}
    names:
      air_temperature: t2m
      air_temperature_min: t2m_min
      air_temperature_max: t2m_max
      dew_point: t2mdew
      relative_humidity: rh2m
      specific_humidity: qv2m
      pressure: ps
      wind_speed: ws10m ws2m
      wind_east: u10m u2m
      wind_north: v10m v2m
      shortwave_in: allsky_sfc_sw_dwn
      longwave_in: allsky_sfc_lw_dwn
      ppfd: allsky_sfc_par_tot
      rain: prectotcorr
    units: {qv2m: g/kg}
    heights: {t2m: 2, ws10m: 10, ws2m: 2, u10m: 10, u2m: 2}

  daymet:
    marks: [{text: daymet}, {text: daylight average}, {names: dayl}, {names: dayl_s}, {names: srad_w_m_2 yday},
            {names: srad vp yday}, {names: daymet_004_srad}]
    facts:
      lat: '^"?Latitude: *(-?[\d.]+)'
      lon: '^"?Latitude:.* Longitude: *(-?[\d.]+)'
      elevation: '^"?Elevation: *(-?[\d.]+) meters'
    names: # as ORNL, the R package daymetr and AppEEARS write them
      shortwave_in: srad srad_w_m_2 daymet_004_srad
      day_length: dayl dayl_s daymet_004_dayl
      air_temperature_min: tmin tmin_deg_c daymet_004_tmin
      air_temperature_max: tmax tmax_deg_c daymet_004_tmax
      vapor_pressure: vp vp_pa daymet_004_vp
    units: {shortwave_in: W m-2, air_temperature_min: °C, air_temperature_max: °C, vapor_pressure: Pa}
    means: {shortwave_in: daylight}

  gridmet: # Its yearly files call both extremes `air_temperature`; their other attributes tell them apart
    marks: [{names: tmmn}, {names: tmmx}]
    known_in: [grids]
    names:
      shortwave_in: srad daily_mean_shortwave_radiation_at_surface
      air_temperature_min: tmmn daily_minimum_temperature
      air_temperature_max: tmmx daily_maximum_temperature
      relative_humidity_min: rmin daily_minimum_relative_humidity
      relative_humidity_max: rmax daily_maximum_relative_humidity
      specific_humidity: sph daily_mean_specific_humidity
      vapor_pressure_deficit: vpd mean_vapor_pressure_deficit daily_mean_vapor_pressure_deficit

  era5: # Amounts and mean rates are of the hour before their stamp, whatever the file's step
    marks: [{names: ssrd}, {names: strd}, {names: surface_solar_radiation_downwards}, {names: valid_time t2m}]
    known_in: [grids]
    clock: 0
    stamp: middle
    names:
      air_temperature: t2m 2t var_2t 2m_temperature air_temperature_at_2_metres temperature_2m
      dew_point: d2m 2d var_2d 2m_dewpoint_temperature dew_point_temperature_at_2_metres dewpoint_temperature_2m
      pressure: sp surface_pressure
      wind_speed: si10 10m_wind_speed
      wind_east: u10 10u var_10u 10m_u_component_of_wind eastward_wind_at_10_metres u_component_of_wind_10m
      wind_north: v10 10v var_10v 10m_v_component_of_wind northward_wind_at_10_metres v_component_of_wind_10m
      shortwave_in: >-
        ssrd surface_solar_radiation_downwards msdwswrf avg_sdswrf
        mean_surface_downward_short_wave_radiation_flux
        integral_wrt_time_of_surface_direct_downwelling_shortwave_flux_in_air_1hour_accumulation
      longwave_in: >-
        strd surface_thermal_radiation_downwards msdwlwrf avg_sdlwrf
        mean_surface_downward_long_wave_radiation_flux
      rain: tp total_precipitation mtpr avg_tprate mean_total_precipitation_rate
      column_vapor: tcwv total_column_water_vapour
      cloud_water: tclw total_column_cloud_liquid_water
      snow_water: sd snow_depth_water_equivalent
      surface_temperature: skt skin_temperature
      soil_temperature: stl2 soil_temperature_level_2 stl1 soil_temperature_level_1
      soil_moisture: swvl1 volumetric_soil_water_layer_1
    units:
      ssrd: J m-2
      strd: J m-2
      surface_solar_radiation_downwards: J m-2
      surface_thermal_radiation_downwards: J m-2
      tp: m
      total_precipitation: m
      mtpr: kg m-2 s-1
      avg_tprate: kg m-2 s-1
      snow_water: m
    heights: {air_temperature: 2, wind_speed: 10, wind_east: 10}
    means: {shortwave_in: hour before, longwave_in: hour before, rain: hour before}

  aorc: # Also the forcing of the National Water Model. Only rain is not of the instant
    marks: [{names: dswrf_surface}, {names: tmp_2maboveground}]
    known_in: [grids]
    clock: 0
    stamp: middle
    names:
      air_temperature: tmp_2maboveground
      specific_humidity: spfh_2maboveground
      pressure: pres_surface
      wind_east: ugrd_10maboveground
      wind_north: vgrd_10maboveground
      shortwave_in: dswrf_surface
      longwave_in: dlwrf_surface
      rain: apcp_surface
    units: {rain: kg m-2}
    heights: {air_temperature: 2, wind_east: 10}
    means: {rain: hour before}

  climate-models: # CMIP, ALMA and MERRA-2
    known_in: [grids]
    names:
      air_temperature: tas tair
      air_temperature_min: tasmin tmin
      air_temperature_max: tasmax tmax
      dew_point: tdps
      relative_humidity: hurs rh
      relative_humidity_min: hursmin
      relative_humidity_max: hursmax
      specific_humidity: huss qair
      pressure: psurf
      wind_speed: sfcwind wind
      wind_east: uas wind_e
      wind_north: vas wind_n
      shortwave_in: rsds swdown swgdn
      longwave_in: rlds lwdown
      rain: pr prec precip rainf
      column_vapor: prw tqv
      cloud_water: tql
      snow_water: snw swe
      co2: co2air
    heights: {tas: 2, sfcwind: 10, uas: 10}

  cf: # The standard names of the Climate and Forecast conventions, as a variable's name or its attribute
    known_in: [grids]
    names:
      air_temperature: air_temperature
      dew_point: dew_point_temperature
      relative_humidity: relative_humidity
      specific_humidity: specific_humidity
      vapor_pressure: water_vapor_partial_pressure_in_air water_vapor_pressure
      vapor_pressure_deficit: water_vapor_saturation_deficit_in_air
      pressure: surface_air_pressure air_pressure
      wind_speed: wind_speed
      wind_east: eastward_wind
      wind_north: northward_wind
      shortwave_in: >-
        surface_downwelling_shortwave_flux_in_air surface_downwelling_shortwave_flux
        integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air
      longwave_in: >-
        surface_downwelling_longwave_flux_in_air surface_downwelling_longwave_flux
        integral_wrt_time_of_surface_downwelling_longwave_flux_in_air
      ppfd: >-
        surface_downwelling_photosynthetic_photon_flux_in_air
        surface_downwelling_photosynthetic_radiative_flux_in_air
      rain: precipitation_flux precipitation_amount lwe_precipitation_rate lwe_thickness_of_precipitation_amount
      column_vapor: atmosphere_mass_content_of_water_vapor
      cloud_water: atmosphere_mass_content_of_cloud_liquid_water
      snow_water: surface_snow_amount lwe_thickness_of_surface_snow_amount
      surface_temperature: surface_temperature
      soil_temperature: soil_temperature
      soil_moisture: volume_fraction_of_condensed_water_in_soil
      co2: mole_fraction_of_carbon_dioxide_in_air

  plain: # Any other file. These names mean the same in every table
    known_in: [tables]
    utc_by_default: true
    names:
      air_temperature: ta tair t_air air_temp airtemp airtc airtempc temp temperature t2m ta_c tmean tavg
      air_temperature_min: tmin t_min min_temp temp_min
      air_temperature_max: tmax t_max max_temp temp_max
      relative_humidity: rh rel_hum relhum humidity
      relative_humidity_min: rhmin rh_min
      relative_humidity_max: rhmax rh_max
      dew_point: tdew t_dp td dewpoint dew_point_temperature d2m
      vapor_pressure: ea eair vp vapour_pressure
      vapor_pressure_deficit: vpd
      specific_humidity: qair
      pressure: pa air_pressure press psurf ps bp bp_mbar bp_kpa
      wind_speed: ws wind windspeed wspd ws_ms ws_cup
      shortwave_in: sw_in swin swdown sw_down rg rs srad ghi solar solar_radiation global_radiation radiation shortwave slrw
      longwave_in: lw_in lwin lwdown lw_down
      shortwave_out: sw_out swout swup
      longwave_out: lw_out lwout lwup
      ppfd: ppfd_in par_in par_den
      ppfd_diffuse: ppfd_dif
      co2: co2air co2_mole_fraction
      rain: precip precipitation prcp pp p_rain rain_mm rainf
      soil_temperature: tsoil
      soil_moisture: swc vwc
      surface_temperature: lst t_canopy
      canopy_height: veg_ht
      lat: latitude
      lon: longitude long
      net_radiation: netrad rnet rn
      latent_heat: le qle
      sensible_heat: h qh
      soil_heat: g qg
      assimilation: gpp_nt gpp_dt
      net_uptake: -nee -fc -co2_flux
