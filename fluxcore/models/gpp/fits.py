"""Lines: fits of GPP to index × radiation for one cover. They are Peng's, or a user's own."""

from collections.abc import Collection
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from fluxcore.covers.table import CoverTable, spelling
from fluxcore.errors import InputError, RecipeError
from fluxcore.flags import BEYOND_CALIBRATION, CLIPPED
from fluxcore.models.coefficients import Coefficients, Variable
from fluxcore.models.fields import raised
from fluxcore.models.gpp.indices import INDICES, Index, bind_index
from fluxcore.models.gpp.light import MEASURED_INPUTS, Radiation
from fluxcore.physics.curves import Form, curve
from fluxcore.physics.indices import SATELLITE_ALPHA
from fluxcore.quantities import INPUTS, RESULTS, Quantity
from fluxcore.schema import Settings, parse
from fluxcore.text import parse_yaml
from fluxcore.units import conversion

POOLED = "both"
"""The `crop` of a fit that was made to several crops together, or to a table that named none."""

# For each kind of imagery, the published tables from the nearest to the farthest.
_NEAREST_TABLES = {
    "landsat": ("landsat", "modis", "close-range"),
    "modis": ("modis", "landsat", "close-range"),
    "sentinel-2": ("close-range", "landsat", "modis"),
    "close-range": ("close-range", "landsat", "modis"),
}


class Fit(Settings):
    """One equation, with what it belongs to. `fits.yaml` explains the fields."""

    source: str
    sensor: str
    crop: str
    covers: tuple[str, ...] = ()
    index: str
    radiation: Radiation
    form: Form
    coefficients: tuple[float, ...]
    error: float
    highest: float
    x_range: tuple[float, float] | None = None
    alpha: float = SATELLITE_ALPHA
    inverted: bool = False
    percent: bool = False
    red_edge_nir: bool = False
    clear_days: bool = False

    @property
    def made_for(self) -> tuple[str, ...]:
        """The covers that it serves. A pooled fit that does not list its own serves those of Peng's."""
        if self.crop != POOLED:
            return (self.crop,)
        return self.covers or published_crops()

    @property
    def title(self) -> str:
        """What messages call it."""
        return f"{self.index} fit for {' and '.join(self.made_for)}"

    def bind(self, available: Collection[str]) -> Index:
        """Its index.

        Args:
            available: The inputs that the index may be computed from.
        """
        return bind_index(self.index, available, self.alpha, self.red_edge_nir)

    def __call__(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """GPP in g C m-2 d-1, and its flags. A negative result becomes 0; a parabola is held at its vertex.

        Args:
            x: The index times the day's radiation, in the unit that `radiation` implies.
        """
        if self.percent:
            x = 100 * x  # each of these indices is proportional to reflectance
        flags: NDArray = np.zeros((), np.uint16)
        if self.x_range:
            flags = raised(BEYOND_CALIBRATION, (x < self.x_range[0]) | (x > self.x_range[1]))
        if self.form == "quadratic" and self.coefficients[2]:
            vertex = -self.coefficients[1] / (2 * self.coefficients[2])
            held = x > vertex if self.coefficients[2] < 0 else x < vertex
            flags = flags | raised(CLIPPED, held) | raised(BEYOND_CALIBRATION, held)
            x = np.where(held, vertex, x)
        a, b = self.coefficients[:2]
        gpp = (x - a) / b if self.inverted else curve(self.form, self.coefficients, x)
        flags = flags | raised(CLIPPED, gpp < 0) | raised(BEYOND_CALIBRATION, gpp > self.highest)
        return np.maximum(gpp, np.zeros_like(gpp)), flags


@cache
def published_fits() -> tuple[Fit, ...]:
    """Every fit in Peng's dissertation."""
    tables = parse_yaml(files(__package__).joinpath("fits.yaml").read_text("utf-8"), "fits.yaml")
    return tuple(
        Fit(**{key: value for key, value in (table | fit).items() if key != "fits"})
        for table in tables
        for fit in table["fits"]
    )


def published_crops() -> tuple[str, ...]:
    """The crops that Peng's fits were made for."""
    return tuple(dict.fromkeys(fit.crop for fit in published_fits() if fit.crop != POOLED))


def best_fit(
    crop: str, index: str | None, sensor: str, radiation: Radiation, available: Collection[str], scaled: bool
) -> Fit:
    """The published fit with the least error, of those nearest to this sensor and radiation.

    Args:
        crop: One of `published_crops`, or `POOLED`.
        index: The index that it must use, if any.
        sensor: The kind of imagery. One that has no table of its own takes Landsat's.
        radiation: The kind that the caller has.
        available: The inputs on offer. A fit whose bands are missing comes last.
        scaled: Whether a clear day's result can be scaled by the light that arrived. A fit to potential
            PAR then comes before one that was made with measured light on clear days only.
    """
    fits = [fit for fit in published_fits() if fit.crop in (crop, POOLED)]
    if index and not any(fit.index == index for fit in fits):
        raise RecipeError(
            f"No fit of {index} is published for {'both crops' if crop == POOLED else crop}. Choose from "
            f"{', '.join(sorted({fit.index for fit in fits}))}, or make one with `fluxcore calibrate gpp`."
        )
    tables = _NEAREST_TABLES.get(sensor, _NEAREST_TABLES["landsat"])

    def distance(fit: Fit) -> tuple:
        lacks_bands = not set(fit.bind(available).inputs) <= set(available)
        wanted = "potential" if scaled and fit.clear_days else radiation
        # Shortwave can be turned into PAR for a PAR fit, but a shortwave fit takes nothing else.
        wrong_unit = fit.radiation == "shortwave" and wanted != "shortwave"
        light = (fit.radiation != wanted, fit.radiation == "potential")
        return (lacks_bands, wrong_unit, tables.index(fit.sensor), light, fit.crop != crop, fit.error)

    return min((fit for fit in fits if index in (None, fit.index)), key=distance)


def own_fit(file: Coefficients, path: str, covers: CoverTable) -> Fit:
    """The `gpp` relation of a coefficient file, under the conditions that it states.

    Args:
        file: It has that relation.
        path: What to call it in an error.
        covers: The table that its covers must be in.
    """
    relation = file.relations["gpp"]
    errors = [relation.errors[key] for key in ("rmse_k_fold", "rmse") if key in relation.errors]
    if not errors or not relation.y.range or str(file.conditions.get("index")) not in INDICES:
        raise InputError(f"{path} should state a known index, an rmse and the range of GPP. Calibrate again.")
    values = {key: value for key, value in file.conditions.items() if key in Fit.model_fields}
    if "cover" in file.conditions:
        values.setdefault("crop", file.conditions["cover"])
    values |= {
        "source": file.source or "a coefficient file",
        "form": relation.form,
        "coefficients": list(relation.coefficients),
        "error": errors[0],
        "highest": relation.y.range[1],
        "x_range": list(relation.x.range) if relation.x.range else None,
    }
    fit = parse(Fit, values, f"The conditions in {path}")
    require_unit(relation.y, RESULTS["gpp"], path)
    require_unit(relation.x, INPUTS[MEASURED_INPUTS.get(fit.radiation, "par")], path)
    return fit.model_copy(
        update={
            "crop": POOLED if spelling(fit.crop) == POOLED else covers.name_of(fit.crop, path),
            "covers": tuple(covers.name_of(cover, path) for cover in fit.covers),
            "clear_days": fit.clear_days or fit.radiation == "potential",
        }
    )


def require_unit(stated: Variable, quantity: Quantity, path: str) -> None:
    """Refuse a part of a coefficient file that is not in the unit which the model works in.

    Args:
        stated: What the file says of it. Any spelling of the unit will do.
        quantity: The quantity whose unit it must have.
        path: What to call the file.
    """
    try:
        same = np.allclose(conversion(stated.unit, quantity), (1, 0))
    except InputError:
        same = False
    if not same:
        raise InputError(
            f"{path} gives {stated.name} in {stated.unit!r}, and the gpp model needs {quantity.unit!r}. "
            "Convert the coefficients, ranges and errors, or calibrate again."
        )
