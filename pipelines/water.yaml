# A season's evapotranspiration of all land, anywhere on Earth and with no account. Change region and period.
name: water
region: [-96.55, 41.12, -96.38, 41.22]
period: 2023-05-01/2023-09-30
source: {catalog: planetary-computer, product: landsat-c2-l2}  # HLS has no surface temperature
land_cover: planetary-computer
weather: nasa-power  # in the United States, aorc is much finer
model: et
steps: [scene, period]
output: water
