# MODIS Collection 6.1 land products, under Planetary Computer's collection ids and asset keys. Its STAC
# items state no fill and no offset, and may leave `platform` empty. docs/providers.md explains the keys.
products:
  modis-09A1-061:
    title: MODIS 8-day surface reflectance, 500 m
    sensor: modis
    credit: MODIS data courtesy of NASA's Land Processes Distributed Active Archive Center.
    id_pattern: '(?P<platform>M[OY]D)09A1\.A(?P<date>\d{7})\.(?P<tile>\w+)\.\d{3}(\.(?P<processed>\d{13}))?'
    platforms: {MOD: terra, MYD: aqua}
    separate_by: [platform]
    revisit_days: 8
    smooth: true
    # Catalogs join a tile's corners with straight lines, and its true edges bow up to a degree from them.
    footprint_margin: 1.5
    grid: {resolution: 500, tile: 1024}
    bands:
      red: &reflectance {assets: [sur_refl_b01], dtype: int16, scale: 1e-4, fill: -28672, valid: [-100, 16000]}
      nir: {<<: *reflectance, assets: [sur_refl_b02]}
      blue: {<<: *reflectance, assets: [sur_refl_b03]}
      green: {<<: *reflectance, assets: [sur_refl_b04]}
      swir1: {<<: *reflectance, assets: [sur_refl_b06]}
      swir2: {<<: *reflectance, assets: [sur_refl_b07]}
      day_of_year: {assets: [sur_refl_day_of_year], fill: 65535, valid: [1, 366]}
    quality:
      state:
        assets: [sur_refl_state_500m]
        fill: 65535
        rules:
          - {bits: [0, 1], values: [1, 2], flag: cloud}  # 3 is "not set, assumed clear"
          - {bits: 2, flag: shadow}
          - {bits: [3, 5], values: [0, 3, 5, 6, 7], flag: water}
          - {bits: [6, 7], values: [3], flag: out_of_range}  # high aerosol
          - {bits: [8, 9], values: [2, 3], flag: cloud}  # average or high cirrus
          - {bits: 10, flag: cloud}
          - {bits: 12, flag: snow}
          - {bits: 13, flag: cloud}  # next to cloud
          - {bits: 15, flag: snow}
      qc:
        assets: [sur_refl_qc_500m]
        fill: 4294967295
        optional: true
        rules:
          - {bits: [2, 5], flag: out_of_range, bands: [red]}
          - {bits: [6, 9], flag: out_of_range, bands: [nir]}
          - {bits: [10, 13], flag: out_of_range, bands: [blue]}
          - {bits: [14, 17], flag: out_of_range, bands: [green]}
          - {bits: [22, 25], flag: out_of_range, bands: [swir1]}
          - {bits: [26, 29], flag: out_of_range, bands: [swir2]}

  modis-09Q1-061:
    like: modis-09A1-061
    title: MODIS 8-day surface reflectance, 250 m
    id_pattern: '(?P<platform>M[OY]D)09Q1\.A(?P<date>\d{7})\.(?P<tile>\w+)\.\d{3}(\.(?P<processed>\d{13}))?'
    grid: {resolution: 250}
    bands: {blue: null, green: null, swir1: null, swir2: null, day_of_year: null}
    companions:
      - {product: modis-09A1-061, bands: [day_of_year, blue, green]}
    quality:
      state: {assets: [sur_refl_state_250m]}
      qc:
        assets: [sur_refl_qc_250m]
        fill: 65535
        rules:
          - {bits: [4, 7], flag: out_of_range, bands: [red]}
          - {bits: [8, 11], flag: out_of_range, bands: [nir]}
          - {bits: 14, flag: out_of_range, bands: [blue, green]}  # 09A1 has them from another orbit

  modis-13Q1-061:
    like: modis-09A1-061
    title: MODIS 16-day vegetation indices, 250 m
    id_pattern: '(?P<platform>M[OY]D)13Q1\.A(?P<date>\d{7})\.(?P<tile>\w+)\.\d{3}(\.(?P<processed>\d{13}))?'
    revisit_days: 16
    grid: {resolution: 250}
    bands:
      ndvi: &index {assets: [250m_16_days_NDVI, NDVI], dtype: int16, scale: 1e-4, fill: -3000, valid: [-2000, 10000]}
      evi: {<<: *index, assets: [250m_16_days_EVI, EVI]}
      red: &band {assets: [250m_16_days_red_reflectance, red_reflectance], fill: -1000, valid: [0, 10000]}
      nir: {<<: *band, assets: [250m_16_days_NIR_reflectance, NIR_reflectance]}
      blue: {<<: *band, assets: [250m_16_days_blue_reflectance, blue_reflectance]}
      swir2: {<<: *band, assets: [250m_16_days_MIR_reflectance, MIR_reflectance]}
      green: null
      swir1: null
      day_of_year:
        {assets: [250m_16_days_composite_day_of_the_year, composite_day_of_the_year], dtype: int16, fill: -1}
    quality:
      state: null
      qc: null
      reliability:
        assets: [250m_16_days_pixel_reliability, pixel_reliability]
        rules:
          - {bits: [0, 7], values: [255], flag: no_data}  # -1, in a signed or an unsigned file
          - {bits: [0, 7], values: [2], flag: snow}
          - {bits: [0, 7], values: [3], flag: cloud}
      vi_quality:
        assets: [250m_16_days_VI_Quality, VI_Quality]
        fill: 65535
        optional: true
        rules:
          - {bits: [0, 1], values: [3], flag: no_data}  # not produced; the other bits are then fill
          - {bits: [6, 7], values: [3], flag: out_of_range}  # high aerosol
          - {bits: 8, flag: cloud}  # next to cloud
          - {bits: 10, flag: cloud}
          - {bits: [11, 13], values: [0, 3, 5, 6, 7], flag: water}
          - {bits: 14, flag: snow}
          - {bits: 15, flag: shadow}

  modis-13A1-061:
    like: modis-13Q1-061
    title: MODIS 16-day vegetation indices, 500 m
    id_pattern: '(?P<platform>M[OY]D)13A1\.A(?P<date>\d{7})\.(?P<tile>\w+)\.\d{3}(\.(?P<processed>\d{13}))?'
    grid: {resolution: 500}
    bands:
      ndvi: {assets: [500m_16_days_NDVI, NDVI]}
      evi: {assets: [500m_16_days_EVI, EVI]}
      red: {assets: [500m_16_days_red_reflectance, red_reflectance]}
      nir: {assets: [500m_16_days_NIR_reflectance, NIR_reflectance]}
      blue: {assets: [500m_16_days_blue_reflectance, blue_reflectance]}
      swir2: {assets: [500m_16_days_MIR_reflectance, MIR_reflectance]}
      day_of_year: {assets: [500m_16_days_composite_day_of_the_year, composite_day_of_the_year]}
    quality:
      reliability: {assets: [500m_16_days_pixel_reliability, pixel_reliability]}
      vi_quality: {assets: [500m_16_days_VI_Quality, VI_Quality]}

  modis-13A2-061:
    like: modis-13Q1-061
    title: MODIS 16-day vegetation indices, 1 km
    id_pattern: '(?P<platform>M[OY]D)13A2\.A(?P<date>\d{7})\.(?P<tile>\w+)\.\d{3}(\.(?P<processed>\d{13}))?'
    grid: {resolution: 1000}

  modis-11A1-061:
    title: MODIS daily daytime land surface temperature, 1 km
    sensor: modis
    credit: MODIS data courtesy of NASA's Land Processes Distributed Active Archive Center.
    id_pattern: '(?P<platform>M[OY]D)11A1\.A(?P<date>\d{7})\.(?P<tile>\w+)\.\d{3}(\.(?P<processed>\d{13}))?'
    platforms: {MOD: terra, MYD: aqua}
    separate_by: [platform]
    revisit_days: 1
    footprint_margin: 1.5
    grid: {resolution: 1000, tile: 1024}
    bands:
      surface_temperature: {assets: [LST_Day_1km], scale: 0.02, fill: 0, valid: [7500, 65535]}
      solar_hour: {assets: [Day_view_time], dtype: uint8, scale: 0.1, fill: 255, valid: [0, 240]}
      # Its sign tells a view from the east from one from the west.
      view_zenith: {assets: [Day_view_angl], dtype: uint8, offset: -65, fill: 255, valid: [0, 130], absolute: true}
    companions:
      - {product: modis-15A3H-061, bands: [lai], match: time}
      - {product: modis-09A1-061, bands: [red, nir], match: time}
    quality:
      qc:
        assets: [QC_Day]
        rules:
          - {bits: [0, 1], values: [2], flag: cloud}
          - {bits: [0, 1], values: [3], flag: no_data}
          - {bits: [6, 7], values: [2, 3], flag: out_of_range}  # an error above 2 K

  modis-15A3H-061:
    like: modis-09A1-061
    title: MODIS 4-day leaf area index, 500 m
    id_pattern: '(?P<platform>MCD)15A3H\.A(?P<date>\d{7})\.(?P<tile>\w+)\.\d{3}(\.(?P<processed>\d{13}))?'
    platforms: {MCD: terra-aqua}
    separate_by: []
    revisit_days: 4
    bands:
      lai: {assets: [Lai_500m], dtype: uint8, scale: 0.1, fill: 255, valid: [0, 100]}  # 249-254 are covers
      red: null
      nir: null
      blue: null
      green: null
      swir1: null
      swir2: null
      day_of_year: null
    quality:
      state: null
      qc:
        assets: [FparLai_QC]
        fill: 255
        optional: false
        rules:
          - {bits: [3, 4], values: [1, 2], flag: cloud}
          - {bits: [5, 7], values: [2, 3], flag: out_of_range}  # the main retrieval failed
          - {bits: [5, 7], values: [4], flag: other_cover}  # none is tried on water, barren or built land
