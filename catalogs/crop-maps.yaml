# Crop maps and land covers. fluxcore/covers/covers.yaml says which of their codes mean which cover.
products:
  usda-cdl:
    title: USDA Cropland Data Layer
    sensor: usda-cdl
    credit: Cropland Data Layer, USDA National Agricultural Statistics Service.
    collections: [usda-cdl]
    id_pattern: 'cropland_(?P<date>\d{4})_'
    revisit_days: 366
    grid: {resolution: 30, origin: 15, crs: "EPSG:5070"}
    bands:
      cover_code: {assets: [cropland], dtype: uint8, fill: 0}

  esa-worldcover:
    title: ESA WorldCover
    sensor: esa-worldcover
    credit: ESA WorldCover, which contains modified Copernicus Sentinel data.
    collections: [esa-worldcover]
    id_pattern: 'ESA_WorldCover_10m_(?P<date>\d{4})_v\d+_(?P<tile>[NS]\d\d[EW]\d\d\d)'
    revisit_days: 366
    grid: {resolution: 10}
    bands:
      cover_code: {assets: [map], dtype: uint8, fill: 0}

  io-lulc-annual-v02:
    title: Impact Observatory annual land use and land cover, 9 classes
    sensor: io-lulc
    credit: Annual land use and land cover by Impact Observatory, Microsoft and Esri.
    collections: [io-lulc-annual-v02]
    id_pattern: '^(?P<tile>\d\d[C-X])-(?P<date>\d{4})$'
    revisit_days: 366
    grid: {resolution: 10}
    bands:
      cover_code: {assets: [data], dtype: uint8, fill: 0}
