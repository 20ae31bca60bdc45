# The land covers. A user's own are added in the same form, under a recipe's `covers`.
#
#   parent      The broader cover that this is a kind of. It supplies whatever `parameters` leave out.
#   names       Other spellings, and IGBP's abbreviation.
#   codes       Its values in each map. A range is written "204-254".
#   season      First and last day in the field, by hemisphere, for a crop that does not keep to the
#               summer season. It is taken from the map of the year in which the season ends.
#   parameters  By model. docs/models says where each value comes from.

vegetation:
  title: Vegetation of any kind
  # The thermal models map the covers that have `surface`. These values are those of grass.
  parameters:
    surface: {albedo: 0.16, greatest_excess: 50}
    tseb:
      least_height: 0.1
      full_height: 0.5
      full_lai: 3.0
      leaf_size: 0.02
      infrared_absorptivity: 0.20
      soil_reflectance: 0.12
      clumping: 0.7
      soil_heat_ratio: 0.35
      priestley_taylor: 1.26
      natural: true
      dead_lai: 0.37
      soil_wetting: 1.0
      wet_soil: false
      scale_to_albedo: false
      efficiency_from: chlorophyll
      nominal_efficiency: 0.04
      highest_efficiency: 0.045
      nominal_ratio: 0.8
      zero_ratio: 0.2
      stomatal_slope: 9.0
      leaf_conductance: 0.01
      diffuse_response: 0.4
    pt-jpl: {factor: 0.88}
    logistic: {intercept: -1.30, greenness: 2.97, warmth: 43.2}
    et: {tseb_pt: 1, pt_jpl: 1, logistic: 1}
    wdi: {canopy_height: 0.3}

forest:
  title: Forest
  parent: vegetation
  names: [trees, tree cover, woodland]
  codes: {esa-worldcover: [10], io-lulc: [2], usda-cdl: [63]}
  parameters:
    surface: {albedo: 0.13, greatest_excess: 30}
    tseb:
      least_height: 20.0
      full_height: 20.0
      leaf_size: 0.08
      clumping: 0.75
      soil_heat_ratio: 0.3
      priestley_taylor: 0.93
      soil_wetting: 0.7
      scale_to_albedo: true
      nominal_efficiency: 0.045
      stomatal_slope: 6.0
    pt-jpl: {factor: 0.82}
    logistic: {intercept: -1.97}
    wdi: {canopy_height: 20.0}
needleleaf-forest:
  title: Needleleaf forest
  parent: forest
  names: [conifer, conifers, coniferous forest]
  codes: {usda-cdl: [142]}
  parameters:
    surface: {albedo: 0.11}
    tseb: {leaf_size: 0.05, clumping: 0.68, priestley_taylor: 0.72}
    pt-jpl: {factor: 0.72}
    logistic: {intercept: -2.09}
evergreen-needleleaf-forest:
  title: Evergreen needleleaf forest
  parent: needleleaf-forest
  names: [ENF]
  codes: {igbp: [1]}
deciduous-needleleaf-forest:
  title: Deciduous needleleaf forest
  parent: needleleaf-forest
  names: [DNF]
  codes: {igbp: [3]}
broadleaf-forest:
  title: Broadleaf forest
  parent: forest
  names: [broadleaf]
  parameters:
    surface: {albedo: 0.14}
    tseb: {leaf_size: 0.10, clumping: 0.78}
evergreen-broadleaf-forest:
  title: Evergreen broadleaf forest
  parent: broadleaf-forest
  names: [EBF]
  codes: {igbp: [2]}
deciduous-broadleaf-forest:
  title: Deciduous broadleaf forest
  parent: broadleaf-forest
  names: [DBF, deciduous forest]
  codes: {igbp: [4], usda-cdl: [141]}
mixed-forest:
  title: Mixed forest
  parent: forest
  names: [MF]
  codes: {igbp: [5], usda-cdl: [143]}

savanna:
  title: Savanna
  parent: vegetation
  names: [SAV, savannah]
  codes: {igbp: [9]}
  parameters:
    tseb: {least_height: 3.0, full_height: 3.0, soil_reflectance: 0.15, stomatal_slope: 6.0}
    wdi: {canopy_height: 3.0}
woody-savanna:
  title: Woody savanna
  parent: savanna
  names: [WSA]
  codes: {igbp: [8]}
shrub:
  title: Shrubland
  parent: vegetation
  names: [shrubland, shrubs, scrub]
  codes: {esa-worldcover: [20], usda-cdl: [64, 152]}
  parameters:
    tseb: {full_height: 1.0, full_lai: 1.0, soil_reflectance: 0.15, stomatal_slope: 6.0}
    wdi: {canopy_height: 1.0}
closed-shrub:
  title: Closed shrubland
  parent: shrub
  names: [CSH]
  codes: {igbp: [6]}
open-shrub:
  title: Open shrubland
  parent: shrub
  names: [OSH]
  codes: {igbp: [7]}
grass:
  title: Grassland
  parent: vegetation
  names: [GRA, grassland, pasture, meadow, rangeland]
  codes: {esa-worldcover: [30], io-lulc: [11], igbp: [10], usda-cdl: [62, 176]}
tundra:
  title: Moss and lichen
  parent: grass
  codes: {esa-worldcover: [100]}
wetland:
  title: Wetland
  parent: vegetation
  names: [WET, marsh, flooded vegetation]
  codes: {esa-worldcover: [90], io-lulc: [4], igbp: [11], usda-cdl: [87, 190, 195]}
  parameters:
    tseb: {least_height: 1.0, full_height: 1.0, wet_soil: true}
mangrove:
  title: Mangroves
  parent: evergreen-broadleaf-forest
  names: [mangroves]
  codes: {esa-worldcover: [95]}
crop-mosaic:
  title: Small fields among natural vegetation
  parent: vegetation
  names: [CVM]
  codes: {igbp: [14]}
  parameters:
    tseb: {full_height: 1.0, full_lai: 5.0, leaf_size: 0.05}

cropland:
  title: Cropland
  parent: vegetation
  names: [CRO, crop, crops, arable]
  # The double crops (26, 225, 241, 254) are here, since the map does not say when each stood in the field.
  codes:
    esa-worldcover: [40]
    io-lulc: [5]
    igbp: [12]
    usda-cdl: [6, 10, 11, 14, 25-28, 30-35, 37-39, 41-44, 46-61, 66-72, 74-77, 204-250, 254]
  parameters:
    surface: {albedo: 0.19}
    tseb:
      full_height: 1.0
      full_lai: 5.0
      leaf_size: 0.05
      clumping: 1.0
      natural: false
      efficiency_from: reflectance
      nominal_efficiency: 0.02
      highest_efficiency: 0.025
    pt-jpl: {factor: 1.0}
    et: {tseb_pt: 12, pt_jpl: 1, logistic: 1}
c3-crop: {title: A C3 crop, parent: cropland}
c4-crop:
  title: A C4 crop
  parent: cropland
  parameters:
    tseb:
      full_height: 2.0
      nominal_efficiency: 0.03
      highest_efficiency: 0.035
      nominal_ratio: 0.6
      zero_ratio: 0.0
      stomatal_slope: 4.0
      leaf_conductance: 0.04
      diffuse_response: 0.15
maize:
  title: Maize
  parent: c4-crop
  names: [corn]
  codes: {usda-cdl: [1, 12, 13]}
  parameters:
    tseb: {full_height: 3.0, nominal_efficiency: 0.035}
sorghum: {title: Sorghum, parent: c4-crop, codes: {usda-cdl: [4]}}
millet: {title: Millet, parent: c4-crop, codes: {usda-cdl: [29]}}
sugarcane: {title: Sugarcane, parent: c4-crop, names: [sugar cane], codes: {usda-cdl: [45]}}
soybean:
  title: Soybean
  parent: c3-crop
  names: [soybeans, soy, soya]
  codes: {usda-cdl: [5]}
  parameters:
    tseb: {infrared_absorptivity: 0.15, nominal_efficiency: 0.025}
# The seasons of wheat are our assumption: wide enough to hold sowing and harvest in the main wheat belts.
wheat:
  title: Wheat
  parent: c3-crop
  names: [spring wheat, durum wheat]
  codes: {usda-cdl: [22, 23]}
  season: {south: 05-15/12-31}
winter-wheat:
  title: Winter wheat
  parent: wheat
  codes: {usda-cdl: [24]}
  season: {north: 10-15/07-31, south: 05-15/12-31}
barley: {title: Barley, parent: c3-crop, codes: {usda-cdl: [21]}}
rice: {title: Rice, parent: c3-crop, codes: {usda-cdl: [3]}}
cotton: {title: Cotton, parent: c3-crop, codes: {usda-cdl: [2]}}
alfalfa: {title: Alfalfa, parent: c3-crop, names: [lucerne], codes: {usda-cdl: [36]}}

water:
  title: Open water
  names: [WAT]
  codes: {esa-worldcover: [80], io-lulc: [1], igbp: [17], usda-cdl: [83, 92, 111]}
urban:
  title: Town and road
  names: [URB, town, built-up, built area, developed]
  codes: {esa-worldcover: [50], io-lulc: [7], igbp: [13], usda-cdl: [82, 121-124]}
ice:
  title: Lasting snow and ice
  names: [SNO, snow, snow and ice]
  codes: {esa-worldcover: [70], io-lulc: [9], igbp: [15], usda-cdl: [112]}
bare:
  title: Bare rock, sand and soil
  names: [BSV, barren, bare ground, rock]
  codes: {esa-worldcover: [60], io-lulc: [8], igbp: [16], usda-cdl: [65, 131]}
  parameters:
    surface: {albedo: 0.25}
    tseb: {soil_reflectance: 0.16, dead_lai: 0, sheltering_lai: 0.5, gustiness: 1.0, soil_from_image: true}
    et: {tseb_pt: 4, pt_jpl: 1, logistic: 1}
