"""Lines: fits of GPP to index × radiation for one cover. They are Peng's, or a user's own."""

from collections.abc import Collection
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.covers.table import CoverTable, spelling
from fluxcore.errors import InputError, RecipeError
from fluxcore.flags import BEYOND_CALIBRATION, CLIPPED
from fluxcore.models.coefficients import Coefficients, Variable
from fluxcore.models.fields import raised
from fluxcore.models.gpp.indices import INDICES, Index, bind_index
from fluxcore.models.gpp.light import DARK, MEASURED_INPUTS, Radiation
from fluxcore.physics.curves import Form, curve
from fluxcore.physics.fusion import choose, fused
from fluxcore.physics.indices import SATELLITE_ALPHA
from fluxcore.physics.real import Real
from fluxcore.quantities import INPUTS, RESULTS, Quantity
from fluxcore.schema import Settings, parse
from fluxcore.text import parse_yaml
from fluxcore.units import conversion

_ZERO: Any = np.float32(0)
_ONE: Any = np.float32(1)
_NO_FLAG, _CLIPPED, _BEYOND = np.uint16(0), np.uint16(CLIPPED.mask), np.uint16(BEYOND_CALIBRATION.mask)

POOLED = "both"
"""The `crop` of a fit that was made to several crops together, or to a table that named none."""

# For each kind of imagery, the published tables from the nearest to the farthest.
_NEAREST_TABLES = {
    "landsat": ("landsat", "modis", "close-range"),
    "modis": ("modis", "landsat", "close-range"),
    "sentinel-2": ("close-range", "landsat", "modis"),
    "close-range": ("close-range", "landsat", "modis"),
}


class Daylight(NamedTuple):
    """A day's light beside a clear day's. The defaults are for a day that is not compared with one.

    Attributes:
        arrived: The PAR that arrived, in MJ m-2 d-1.
        clear: The PAR of a clear day.
        scaled: Whether a result is multiplied by the share of that light which arrived.
        least_share: The share below which a result is flagged.
    """

    arrived: Real = _ONE
    clear: Real = _ONE
    scaled: bool = False
    least_share: float = 0.0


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
        return self.on_day(x, 1.0, Daylight())

    def on_day(self, index: NDArray, radiation: Real, sky: Daylight) -> tuple[NDArray, NDArray]:
        """The same from the two factors of x, under a sky that may be dimmer than the fit's.

        Args:
            index: Its index.
            radiation: What the index is multiplied by.
            sky: The day's light, beside a clear day's.
        """
        if self.percent:
            radiation = 100 * radiation  # each of these indices is proportional to reflectance
        a, b = self.coefficients[:2]
        x_range = self.x_range or (-np.inf, np.inf)
        if self.form == "linear":
            line = (-a / b, 1 / b) if self.inverted else (a, b)
            return _on_line(index, radiation, *line, *x_range, self.highest, *sky)
        x = index * radiation
        flags = raised(BEYOND_CALIBRATION, (x < x_range[0]) | (x > x_range[1]))
        if self.form == "quadratic" and self.coefficients[2]:
            vertex = -b / (2 * self.coefficients[2])
            held = x > vertex if self.coefficients[2] < 0 else x < vertex
            flags = flags | raised(CLIPPED, held) | raised(BEYOND_CALIBRATION, held)
            x = np.where(held, vertex, x)
        # A curve's value is limited and scaled as that of the line y = x would be.
        value = curve(self.form, self.coefficients, x)
        gpp, limits = _on_line(value, 1.0, 0.0, 1.0, -np.inf, np.inf, self.highest, *sky)
        return gpp, flags | limits


@fused
def _on_line(
    index: Real,
    radiation: Real,
    intercept: float,
    slope: float,
    least_x: float,
    most_x: float,
    highest: float,
    arrived: Real,
    clear: Real,
    scaled: bool,
    least_share: float,
) -> tuple[Real, NDArray]:
    """GPP and its flags. The last four arguments are those of a `Daylight`."""
    x = index * radiation
    fitted = intercept + slope * x
    share = arrived / np.maximum(clear, DARK)
    gpp = np.maximum(fitted, _ZERO) * choose(scaled, share, _ONE)
    beyond = (x < least_x) | (x > most_x) | (fitted > highest) | (gpp > highest) | (share < least_share)
    return gpp, choose(beyond, _BEYOND, _NO_FLAG) | choose(fitted < _ZERO, _CLIPPED, _NO_FLAG)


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
