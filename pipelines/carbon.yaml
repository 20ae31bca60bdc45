# A season's carbon uptake of all vegetation, anywhere on Earth and with no account. Change region and period.
name: carbon
region: [-96.55, 41.12, -96.38, 41.22]  # west, south, east, north; or a file of polygons
period: 2023-05-01/2023-09-30
source: {catalog: planetary-computer, product: hls}  # Landsat and Sentinel-2 together, every few days
land_cover: planetary-computer  # ESA WorldCover
weather: nasa-power
model: gpp
steps: [month, period]
output: carbon
