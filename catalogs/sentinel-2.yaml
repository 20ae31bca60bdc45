# Sentinel-2 Level-2A, under ESA's band names and Earth Search's. docs/providers.md explains the keys.
products:
  sentinel-2-l2a:
    title: Sentinel-2 Level-2A
    sensor: sentinel-2
    credit: Contains modified Copernicus Sentinel data.
    # Providers put the tile and the date in either order.
    id_pattern: '^S2(?P<platform>[A-D])(?=.*L2A)(?=.*_T?(?P<tile>\d\d[A-Z]{3})_).*?_(?P<date>\d{8})'
    platforms: {A: sentinel-2a, B: sentinel-2b, C: sentinel-2c, D: sentinel-2d}
    revisit_days: 5
    grid: {resolution: 20}
    bands:
      blue: &reflectance {assets: [B02, blue], scale: 1e-4, fill: 0, saturated: 65535}
      green: {<<: *reflectance, assets: [B03, green]}
      red: {<<: *reflectance, assets: [B04, red]}
      red_edge: {<<: *reflectance, assets: [B05, rededge1]}
      red_edge_nir: {<<: *reflectance, assets: [B06, rededge2]}
      nir: {<<: *reflectance, assets: [B08, nir, B8A, nir08]}
      swir1: {<<: *reflectance, assets: [B11, swir16]}
      swir2: {<<: *reflectance, assets: [B12, swir22]}
    quality:
      scl:
        assets: [SCL, scl]
        rules:
          - {bits: [0, 7], values: [0], flag: no_data}
          - {bits: [0, 7], values: [1], flag: saturated}
          - {bits: [0, 7], values: [2, 3], flag: shadow}
          - {bits: [0, 7], values: [6], flag: water}
          - {bits: [0, 7], values: [8, 9, 10], flag: cloud}
          - {bits: [0, 7], values: [11], flag: snow}
    variants:
      - when:
          "s2:processing_baseline": '(?!\d\d?\.\d+$).*'
          "earthsearch:boa_offset_applied": '(?i)(?!true).*'
        refuse: >-
          it states no s2:processing_baseline such as "05.00", so its counts may or may not hold an offset
          of 1000. Add that property.
      # From baseline 04.00 counts are 1000 higher, in reprocessed older scenes too. Earth Search takes that
      # out of some files, and its `raster:bands` and its flag are both wrong at times: hence the check.
      - when:
          "s2:processing_baseline": '(0?[4-9]|[1-9]\d)\..*'
          "earthsearch:boa_offset_applied": '(?i)(?!true).*'
        bands:
          blue: &offset {offset: -0.1, check_offset: true}
          green: *offset
          red: *offset
          red_edge: *offset
          red_edge_nir: *offset
          nir: *offset
          swir1: *offset
          swir2: *offset

  sentinel-2-c1-l2a:
    like: sentinel-2-l2a
    title: Sentinel-2 Collection 1 Level-2A
