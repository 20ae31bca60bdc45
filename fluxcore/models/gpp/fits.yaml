# Every published fit of GPP (g C m-2 d-1) to x = index × radiation, from Peng's dissertation.
#
# A table gives what its fits share, and each fit may override any of it:
#   coefficients  a, b, c of the form: linear a + b x; quadratic a + b x + c x²; logarithmic a + b ln x;
#                 saturating a (1 - exp(-b x))
#   error         the standard error or RMSE printed with the fit, g C m-2 d-1
#   highest       the top of the GPP range that it was calibrated on; the bottom is 0
#   radiation     potential or measured PAR in MJ m-2 d-1, or the day's mean shortwave in W m-2
#   clear_days    fitted only on days with at least 80 % of potential PAR
#   covers        the crops that a fit for `both` pools
#   inverted      printed as GPP = a + b x, but it is the regression x = a + b GPP, and is solved for GPP
#   percent       gives sane values only with reflectance in percent
#   red_edge_nir  the "near infrared" is the band at 740-760 nm
# The last three, and the unit of shortwave, are our reading; docs/departures.md gives the evidence.

- {source: Table 5.1a, sensor: landsat, crop: maize, radiation: potential, clear_days: true,
   highest: 30, form: linear, fits: [
    {index: green_wdrvi, coefficients: [-8.59, 2.63], error: 1.90},
    {index: evi2, coefficients: [-4.62, 3.54], error: 1.92},
    {index: green_ndvi, coefficients: [-15.4, 4.00], error: 2.20},
    {index: ndvi, coefficients: [-9.22, 3.11], error: 2.22},
    {index: ci_green, coefficients: [9.29, 3.57], inverted: true, error: 2.67},
    {index: sr, coefficients: [3.02, 0.114], error: 3.49}]}

- {source: Table 5.1b, sensor: landsat, crop: soybean, radiation: potential, clear_days: true,
   highest: 19, form: linear, fits: [
    {index: green_ndvi, coefficients: [-11.9, 2.86], error: 1.40},
    {index: green_wdrvi, coefficients: [-4.98, 1.66], error: 1.54},
    {index: ndvi, coefficients: [-6.19, 2.07], error: 1.65},
    {index: evi2, coefficients: [-3.06, 2.15], error: 1.79},
    {index: ci_green, coefficients: [2.63, 0.106], error: 2.42},
    {index: sr, coefficients: [3.91, 0.0515], error: 2.79}]}

- {source: Table 6.2a, sensor: modis, crop: maize, clear_days: true, highest: 30, form: linear, fits: [
    {index: wdrvi, radiation: potential, coefficients: [3.78, 0.4722], inverted: true, error: 2.04},
    {index: wdrvi, radiation: measured, coefficients: [3.39, 0.4217], inverted: true, error: 2.31},
    {index: wdrvi, radiation: shortwave, coefficients: [-5.3954, 0.0838], error: 2.70},
    {index: evi, radiation: potential, coefficients: [-5.2892, 3.1776], error: 2.15},
    {index: evi, radiation: measured, coefficients: [-4.9201, 3.4897], error: 2.40},
    {index: evi, radiation: shortwave, coefficients: [-4.1739, 0.1336], error: 2.77}]}

- {source: Table 6.2b, sensor: modis, crop: soybean, clear_days: true, highest: 19, form: linear, fits: [
    {index: wdrvi, radiation: potential, coefficients: [-3.0386, 1.2223], error: 1.84},
    {index: wdrvi, radiation: measured, coefficients: [-2.6942, 1.3117], error: 1.97},
    {index: wdrvi, radiation: shortwave, coefficients: [-2.351, 0.0523], error: 2.24},
    {index: evi, radiation: potential, coefficients: [-4.1225, 2.1099], error: 1.75},
    {index: evi, radiation: measured, coefficients: [-3.7331, 2.2624], error: 1.86},
    {index: evi, radiation: shortwave, coefficients: [-3.2226, 0.0891], error: 2.23}]}

- {source: Table 4.6, sensor: close-range, crop: maize, radiation: measured, highest: 35, alpha: 0.1,
   form: quadratic, fits: [
    {index: ci_red_edge, coefficients: [1.6074, 0.56, -3.2e-3], error: 2.56},
    {index: sr, form: saturating, coefficients: [28.8, 0.00828], error: 2.62},
    {index: mtci, coefficients: [-1.60, 0.471, -1.73e-3], red_edge_nir: true, error: 2.65},
    {index: ci_green, coefficients: [-0.1213, 0.2992, -8.0e-4], error: 2.75},
    {index: wdrvi, coefficients: [-0.76, 2.08, -2.88e-2], error: 2.92},
    {index: mtvi2, coefficients: [1.66, 3.57, -0.101], error: 3.11},
    {index: evi2, coefficients: [-3.08, 4.28, -0.138], error: 3.55},
    {index: vari, coefficients: [10.83, 5.01, -0.154], error: 3.57},
    {index: tvi, coefficients: [0.23, 1.12e-3, -9.49e-9], percent: true, error: 3.58},
    {index: mtvi1, coefficients: [1.12, 4.28e-2, -1.27e-5], percent: true, error: 3.60},
    {index: ndvi, form: linear, coefficients: [-2.59, 2.37], error: 3.80},
    {index: mcari, coefficients: [-0.35, 0.21, -4.35e-4], percent: true, error: 4.92}]}

- {source: Table 4.8, sensor: close-range, crop: soybean, radiation: measured, highest: 19, alpha: 0.1,
   form: quadratic, fits: [
    {index: ci_red_edge, form: logarithmic, coefficients: [-3.80956, 4.80], error: 1.56},
    {index: ci_green, form: logarithmic, coefficients: [-10.4538, 5.13], error: 1.72},
    {index: red_edge_ndvi, coefficients: [-2.70, 3.67, -0.178], error: 1.76},
    {index: wdrvi, coefficients: [-0.37, 1.59, -3.63e-2], error: 1.78},
    {index: sr, form: logarithmic, coefficients: [-9.42, 4.33], error: 1.91},
    {index: evi2, coefficients: [-1.53, 3.06, -0.132], error: 1.95},
    {index: mtvi2, coefficients: [0.90, 2.32, -8.51e-2], error: 1.95},
    {index: ndvi, coefficients: [-2.17, 2.08, -4.87e-2], error: 2.02},
    {index: mtci, coefficients: [-1.33, 0.51, -3.97e-3], red_edge_nir: true, error: 2.04},
    {index: tvi, coefficients: [-0.33, 7.15e-4, -7.98e-9], percent: true, error: 2.14},
    {index: mtvi1, coefficients: [0.51, 2.62e-2, -1.10e-5], percent: true, error: 2.17},
    {index: vari, coefficients: [6.39, 2.20, -5.41e-2], error: 2.30}]}

- {source: Table 4.9, sensor: close-range, crop: both, covers: [maize, soybean], radiation: measured, highest: 35,
   red_edge_nir: true,
   form: quadratic, fits: [
    {index: mtci, coefficients: [-0.75, 0.405, -1.07e-3], error: 2.72},
    {index: ci_red_edge, coefficients: [1.55, 0.501, -2.43e-3], error: 2.74},
    {index: red_edge_ndvi, coefficients: [-1.04, 2.57, -2.51e-2], error: 3.17}]}
