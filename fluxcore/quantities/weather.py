"""The inputs that describe the air, the light and the soil at a moment or over a day."""

from fluxcore.quantities.quantity import Quantity, by_name

# fmt: off
INPUTS = by_name(
    Quantity("air_temperature", "K", "Air temperature", 200, 335, "weather"),
    Quantity("air_temperature_daily", "K", "Air temperature, 24-hour mean of the local day", 200, 335,
             "weather", time="day"),
    Quantity("cloud_temperature", "K", "Temperature of cloud liquid", 200, 320, "weather"),
    Quantity("vapor_pressure", "kPa", "Vapour pressure of the air", 0, 8, "weather"),
    Quantity("vapor_pressure_deficit", "kPa", "Vapour pressure deficit of the air", 0, 12, "weather"),
    Quantity("vapor_pressure_deficit_daily", "kPa", "Vapour pressure deficit, 24-hour mean of the local day",
             0, 12, "weather", time="day"),
    Quantity("pressure", "kPa", "Surface air pressure", 40, 110, "weather"),
    Quantity("wind_speed", "m s-1", "Wind speed", 0, 60, "weather"),
    Quantity("shortwave_in", "W m-2", "Incoming shortwave radiation", 0, 1500, "weather"),
    Quantity("longwave_in", "W m-2", "Incoming longwave radiation", 50, 650, "weather"),
    Quantity("ppfd", "µmol m-2 s-1", "Incoming photosynthetic photon flux", 0, 3200, "weather"),
    Quantity("ppfd_diffuse", "µmol m-2 s-1", "Diffuse part of the photon flux", 0, 3200, "weather"),
    Quantity("shortwave_daily", "W m-2", "Shortwave, 24-hour mean of the local day", 0, 560, "weather",
             time="day"),
    Quantity("par", "MJ m-2 d-1", "Photosynthetically active radiation of the day", 0, 22, "weather",
             time="day"),
    Quantity("co2", "µmol mol-1", "Carbon dioxide in the air", 150, 2000, "weather"),
    Quantity("column_vapor", "kg m-2", "Total column water vapour", 0, 100, "weather"),
    Quantity("cloud_water", "kg m-2", "Total column cloud liquid water", 0, 10, "weather"),
    Quantity("rain", "mm h-1", "Precipitation rate", 0, 400, "weather"),
    Quantity("rain_48h", "mm", "Precipitation in the 48 hours before", 0, 2500, "weather"),
    Quantity("snow_water", "kg m-2", "Snow water equivalent", 0, 20000, "weather"),
    Quantity("soil_temperature", "K", "Soil temperature near 10 cm", 220, 345, "weather"),
    Quantity("soil_moisture", "m3 m-3", "Volumetric soil water, 0-10 cm", 0, 1, "weather"),
)
# fmt: on
