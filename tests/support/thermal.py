"""One pixel at midday, and any thermal model on changes to it."""

import numpy as np

import fluxcore
from tests.support.tseb import dataset

NOON = {
    "surface_temperature": 305.0,
    "air_temperature": 301.15,
    "vapor_pressure": 1.5,
    "pressure": 97.0,
    "wind_speed": 3.0,
    "shortwave_in": 850.0,
    "ndvi": 0.7,
    "time": np.datetime64("2020-07-15T17:10"),
    "lat": 41.17,
    "lon": -96.47,
}


def at_noon(model="tseb-pt", options=None, attrs=None, **changes):
    inputs = {name: value for name, value in (NOON | changes).items() if value is not None}
    return fluxcore.estimate(model, dataset(inputs).assign_attrs(attrs or {}), **options or {})
