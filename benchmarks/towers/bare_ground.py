"""`et` over ground with few leaves, with and without the gusts and the image's soil of its TSEB member.

Only US-CRT is a bare field, and it is wet. For dry ground, the sparsest natural covers are run as cropland.
Those rows have no bands, so they test the gusts alone.
"""

import numpy as np
import pandas as pd

from benchmarks.towers import ecostress, mead, radiometers, tseb
from benchmarks.towers.common import table
from benchmarks.towers.tseb import error_cell
from fluxcore.tables import TableOptions, read_table

SPARSE_NDVI, BARE_NDVI = 0.3, 0.18
LIGHT_WIND = 2.0
"""m s-1."""
FALLOW = ("2011-03-15", "2011-06-11")
"""At US-CRT, from the end of the snow until the soybean is sown."""
WITHOUT = {"cropland": {"parameters": {"tseb": {"gustiness": 0, "soil_from_image": False}}}}


def fallow_field(towers):
    """US-CRT's sunny half hours before sowing, with MODIS's reflectance between its clear days."""
    rows = read_table(towers / tseb.CRT_TABLE, TableOptions(utc_offset=-5, closure="bowen")).frame
    rows = rows[rows["time"].between(*FALLOW) & (rows["shortwave_in"] > 300)]
    rows = rows.dropna(subset=["surface_temperature", "vapor_pressure", "wind_speed"])
    clear = mead.modis(towers, "US-CRT")
    days = [(pd.DatetimeIndex(times) - clear.index[0]).days for times in (rows["time"], clear.index)]
    lat, lon = mead.PLACES["US-CRT"]
    rows = rows.assign(
        lat=lat,
        lon=lon,
        closed_latent_heat=rows["latent_heat"],
        **{band: np.interp(*days, clear[band]) for band in ("red", "nir")},
    )
    return radiometers.RadiometerSite("US-CRT", rows, ecostress.HEIGHTS, "cropland", {})


def report(towers, plots):
    sparse = ecostress.overpasses(towers).query(f"0 < ndvi < {SPARSE_NDVI} and cover != 'WAT'")
    sparse = sparse.assign(cover="cropland").drop(columns="canopy_height")
    field = fallow_field(towers)
    sets = {
        "Dry, at overpasses": (sparse, lambda model, **options: ecostress.run(model, sparse, **options)),
        "Wet, at US-CRT": (field.rows, field.run),
    }
    lines = []
    for name, (rows, run) in sets.items():
        runs = run("et"), run("et", covers=WITHOUT), run("tseb-pt")
        light = rows["wind_speed"] < LIGHT_WIND
        for wind, chosen in (("light", light), ("stronger", ~light)):
            observed = rows["closed_latent_heat"][chosen].dropna()
            cells = (error_cell(each["latent_heat"], observed) for each in runs)
            lines.append([name, wind, len(observed), *cells])
    header = ["Ground", "Wind", "N", "`et`", "Without either", "`tseb-pt`"]
    table("Latent heat of bare ground, closed: RMSE (bias), W m-2", header, lines)
    barest = sparse.query(f"ndvi < {BARE_NDVI}").assign(cover="bare")
    cell = error_cell(ecostress.run("et", barest)["latent_heat"], barest["closed_latent_heat"])
    print(f"\nWith `cover: bare`, the {len(barest)} overpasses with NDVI under {BARE_NDVI} score {cell}.")
    return []
