model:
  coefficients: fit.json
  name: gpp
  par: 12
name: simulated
output: out
period: '2020-07-15'
region:
- -96.48383
- 41.18962
- -96.48165
- 41.19075
source: index/catalog.json
steps:
- scene
- period
