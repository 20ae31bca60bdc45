# How Landsat Collection 2 Level-2 is encoded, whoever serves it. docs/providers.md explains the keys.
products:
  landsat-c2-l2:
    title: Landsat 4-9 Collection 2 Level-2
    sensor: landsat
    credit: Landsat data courtesy of the U.S. Geological Survey.
    collections: [landsat-c2-l2]
    id_pattern: 'L[COTE]0(?P<platform>\d)_(L2S[PR]|CU|AK|HI)_(?P<tile>\d{6})_(?P<date>\d{8})(_(?P<processed>\d{8}))?'
    platforms: {"4": landsat-4, "5": landsat-5, "7": landsat-7, "8": landsat-8, "9": landsat-9}
    revisit_days: 16
    # Pixel edges lie 15 m off the multiples of 30, and southern scenes use the northern UTM codes.
    grid: {resolution: 30, origin: 15, crs: utm-north}
    bands:
      blue: &reflectance {assets: [blue], scale: 2.75e-5, offset: -0.2, fill: 0, valid: [7273, 43636]}
      green: {<<: *reflectance, assets: [green]}
      red: {<<: *reflectance, assets: [red]}
      nir: {<<: *reflectance, assets: [nir08, nir]}
      swir1: {<<: *reflectance, assets: [swir16]}
      swir2: {<<: *reflectance, assets: [swir22]}
      surface_temperature:
        {assets: [lwir11, lwir, ST_B10.TIF, ST_B6.TIF], scale: 0.00341802, offset: 149.0, fill: 0}
    quality:
      qa_pixel:
        assets: [qa_pixel, QA_PIXEL.TIF]
        rules:  # bit 6, "clear", does not exclude shadow, so it is not used
          - {bits: 0, flag: no_data}
          - {bits: [1, 3], flag: cloud}
          - {bits: 4, flag: shadow}
          - {bits: 5, flag: snow}
          - {bits: 7, flag: water}
      qa_radsat:
        assets: [qa_radsat, QA_RADSAT.TIF]
        optional: true
        rules:
          - {bits: 1, flag: saturated, bands: [blue]}
          - {bits: 2, flag: saturated, bands: [green]}
          - {bits: 3, flag: saturated, bands: [red]}
          - {bits: 4, flag: saturated, bands: [nir]}
          - {bits: 5, flag: saturated, bands: [swir1]}
          - {bits: 6, flag: saturated, bands: [swir2]}
          - {bits: 11, flag: no_data}  # hidden by terrain
    variants:
      - when: {platform: 'landsat-\d\d+'}
        refuse: fluxcore knows the bands of Landsat 4 to 9 only. Leave the others out with source.exclude.
      - when: {platform: "landsat-[457]"}
        quality:
          qa_radsat:
            rules:
              - {bits: 0, flag: saturated, bands: [blue]}
              - {bits: 1, flag: saturated, bands: [green]}
              - {bits: 2, flag: saturated, bands: [red]}
              - {bits: 3, flag: saturated, bands: [nir]}
              - {bits: 4, flag: saturated, bands: [swir1]}
              - {bits: 5, flag: saturated, bands: [surface_temperature]}
              - {bits: 6, flag: saturated, bands: [swir2]}
              - {bits: 9, flag: no_data}  # dropped pixel
