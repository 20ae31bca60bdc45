# Harmonized Landsat Sentinel-2, version 2: L30 and S30 as one product. docs/providers.md explains the keys.
products:
  hls:
    title: Harmonized Landsat Sentinel-2
    sensor: landsat  # NASA adjusts Sentinel-2's bands to those of Landsat 8
    credit: HLS data courtesy of NASA's LP DAAC. Contains modified Copernicus Sentinel data.
    collections: [hls2-l30, hls2-s30]
    # The time is part of the date, since far from the equator a tile is seen more than once a day.
    id_pattern: 'HLS\.(?P<platform>[LS]30)\.T?(?P<tile>\w+)\.(?P<date>\d{7}(T\d{6})?)'
    platforms: {L30: landsat, S30: sentinel-2}
    revisit_days: 5
    grid: {resolution: 30, crs: utm-north}
    bands:  # as S30 names them
      blue: &reflectance
        {assets: [B02], dtype: int16, scale: 1e-4, fill: -9999, valid: [0, 10000], saturated: 12000}
      green: {<<: *reflectance, assets: [B03]}
      red: {<<: *reflectance, assets: [B04]}
      red_edge: {<<: *reflectance, assets: [B05]}
      red_edge_nir: {<<: *reflectance, assets: [B06]}
      nir: {<<: *reflectance, assets: [B8A]}  # B08 is broader than Landsat's band, and is not adjusted
      swir1: {<<: *reflectance, assets: [B11]}
      swir2: {<<: *reflectance, assets: [B12]}
    quality:
      fmask:
        assets: [Fmask]
        fill: 255
        rules:
          - {bits: [0, 2], flag: cloud}  # cirrus, cloud, and next to cloud or shadow
          - {bits: 3, flag: shadow}
          - {bits: 4, flag: snow}
          - {bits: 5, flag: water}
          - {bits: [6, 7], values: [3], flag: out_of_range}  # high aerosol
    variants:
      - when: {platform: "(?!landsat|sentinel).*"}
        refuse: >-
          neither its id nor its `platform` tells L30 from S30, in which B05 is another band. Give it its
          published id, such as HLS.L30.T14TQL.2020197T171000.v2.0.
      - when: {platform: "landsat.*"}
        bands:
          red_edge: null
          red_edge_nir: null
          nir: {assets: [B05]}
          swir1: {assets: [B06]}
          swir2: {assets: [B07]}
