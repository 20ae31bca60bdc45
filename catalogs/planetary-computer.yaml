title: Microsoft Planetary Computer
endpoint: https://planetarycomputer.microsoft.com/api/stac/v1
auth: planetary-computer
page_size: 250
products:
  landsat-c2-l2: {}
  hls: {}
  usda-cdl: {}
  esa-worldcover: {}
  io-lulc-annual-v02: {}
  sentinel-2-l2a: {}
  modis-09Q1-061: {}
  modis-09A1-061: {}
  modis-13Q1-061: {}
  modis-13A1-061: {}
  modis-11A1-061: {}
  modis-15A3H-061: {}
