# A season of maize and soybean GPP around Mead, Nebraska, from Terra and Aqua at 250 m.
name: modis-season
region: [-96.80, 41.00, -96.20, 41.40]
period: 2020-05-01/2020-09-30
source: {catalog: planetary-computer, product: modis-09Q1-061}
crop_map: planetary-computer  # the Cropland Data Layer; each pixel is weighted by its crop fractions
model: gpp
# Without `weather`, every day would be taken as clear, and totals would be too high.
weather: nasa-power
steps: [month, period]
output: modis-season
