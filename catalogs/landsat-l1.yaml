# Landsat scenes whose gains differ from scene to scene. `fluxcore index` reads them from each MTL file into
# the item's `fluxcore:encoding`. docs/providers.md explains the keys.
products:
  landsat-l1:
    title: Landsat 4-9 Level-1
    sensor: landsat-toa
    credit: Landsat data courtesy of the U.S. Geological Survey.
    id_pattern: 'L[COTE]0(?P<platform>\d)_L1[A-Z]{2}_(?P<tile>\d{6})_(?P<date>\d{8})(_(?P<processed>\d{8}))?'
    platforms: {"4": landsat-4, "5": landsat-5, "7": landsat-7, "8": landsat-8, "9": landsat-9}
    revisit_days: 16
    grid: {resolution: 30, origin: 15, crs: utm-north}
    bands:
      blue: {assets: [blue]}
      green: {assets: [green]}
      red: {assets: [red]}
      nir: {assets: [nir08]}
      swir1: {assets: [swir16]}
      swir2: {assets: [swir22]}
      surface_temperature: {assets: [lwir11, lwir]}
    quality:
      qa:
        assets: [qa_pixel]
        rules:
          - {bits: 0, flag: no_data}
          - {bits: [1, 3], flag: cloud}
          - {bits: 4, flag: shadow}
          - {bits: 5, flag: snow}
          - {bits: 7, flag: water}
    variants:
      - when: {"fluxcore:encoding": ""}
        refuse: Level-1 counts need the gains in the scene's MTL file. Download it and run `fluxcore index`.
      - when: {"landsat:collection_number": "01"}
        quality:
          qa:
            assets: [bqa]
            rules:  # two bits hold a confidence, and 3 is high
              - {bits: [0, 1], flag: no_data}
              - {bits: 4, flag: cloud}
              - {bits: [7, 8], values: [3], flag: shadow}
              - {bits: [9, 10], values: [3], flag: snow}
              - {bits: [11, 12], values: [3], flag: cloud}
      - when: {"landsat:collection_number": "00"}  # before the collections; it marks no shadow
        quality:
          qa:
            assets: [bqa]
            rules:
              - {bits: [0, 2], flag: no_data}
              - {bits: [4, 5], values: [2, 3], flag: water}
              - {bits: [10, 11], values: [3], flag: snow}
              - {bits: [12, 13], values: [3], flag: cloud}
              - {bits: [14, 15], values: [2, 3], flag: cloud}

  landsat-espa:
    like: landsat-l1
    title: Landsat surface reflectance from before Collection 2, with Level-1 thermal
    sensor: landsat
    bands:
      blue: &reflectance {dtype: int16, scale: 1e-4, fill: -9999, valid: [-2000, 16000], saturated: 20000}
      green: *reflectance
      red: *reflectance
      nir: *reflectance
      swir1: *reflectance
      swir2: *reflectance
    quality:
      qa:
        assets: [cfmask]
        fill: 255
        rules:
          - {bits: [0, 7], values: [1], flag: water}
          - {bits: [0, 7], values: [2], flag: shadow}
          - {bits: [0, 7], values: [3], flag: snow}
          - {bits: [0, 7], values: [4], flag: cloud}
    variants:
      - when: {"landsat:collection_number": "01"}
        quality:
          qa:
            assets: [pixel_qa]
            fill: 1
            rules:
              - {bits: 0, flag: no_data}
              - {bits: 2, flag: water}
              - {bits: 3, flag: shadow}
              - {bits: 4, flag: snow}
              - {bits: 5, flag: cloud}
              - {bits: [8, 9], values: [3], flag: cloud}
              - {bits: 10, flag: no_data}
