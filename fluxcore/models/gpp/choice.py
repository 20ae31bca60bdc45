"""The choice of a fit for each cover, from the options, the user's files and the inputs on offer.

A cover takes the first of these that serves it: a user's line, a user's general fit, Peng's line, and the
built-in general fit. The last is used only where land cover is named.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from fluxcore.covers.table import CROPLAND, CoverTable, spelling
from fluxcore.errors import InputError, RecipeError
from fluxcore.models.base import Context
from fluxcore.models.coefficients import Coefficients, Variable, read_coefficients
from fluxcore.models.gpp.fits import (
    POOLED,
    Fit,
    best_fit,
    own_fit,
    published_crops,
    published_fits,
    require_unit,
)
from fluxcore.models.gpp.general import group_of
from fluxcore.models.gpp.general_file import GENERAL, GeneralFit, built_in_fit, read_general_fit
from fluxcore.models.gpp.light import MEASURED_INPUTS, PotentialPar, Radiation
from fluxcore.models.gpp.options import GppOptions, sensor_name
from fluxcore.models.gpp.predictors import GeneralPredictor, LinePredictor, WeatherInputs
from fluxcore.models.gpp.uncertainty import DailyError
from fluxcore.quantities import INPUTS
from fluxcore.schema import parse

FIELD_SCALE_SENSORS = (None, "unknown", "landsat", "sentinel-2", "close-range")
"""Where land cover is named, Peng's Landsat lines serve his crops on these, and the general fit on others."""
ASSUMED_CROP = "maize"

# What a line's error adds to that of its own fit. benchmarks/towers/gpp.py scores the bands that they give.
_SCATTER = {"field": 0.45, "modis": 4.5, "unnamed": 2.5}
_GAP_GROWTH = {"measured": 0.02, "potential": 0.05}


@dataclass
class OwnFits:
    """What the user's coefficient files hold.

    Attributes:
        lines: Each line, with the potential PAR that it was made with.
        envelope: A tower's potential PAR from a file that holds nothing else. It serves every line.
    """

    lines: dict[Fit, PotentialPar] = field(default_factory=dict)
    general: GeneralFit | None = None
    envelope: tuple[float, ...] | None = None

    def add(self, path: str, covers: CoverTable) -> None:
        """Read one more file.

        Args:
            path: Where it is.
            covers: The table that its covers must be in.
        """
        file = read_coefficients(path, "gpp")
        envelope = _envelope(file, path)
        if file.conditions.get("form") == GENERAL:
            if self.general:
                raise RecipeError("Two general fits were given. Calibrate one on all the tables together.")
            self.general = read_general_fit(file, path)
        elif "gpp" in file.relations:
            fit = own_fit(file, path, covers)
            if any(set(other.made_for) == set(fit.made_for) for other in self.lines):
                raise RecipeError(f"Two of the fits are for {' and '.join(fit.made_for)}. Give only one.")
            self.lines[fit] = PotentialPar(_par_fraction(file, path), envelope=envelope)
        elif envelope and self.envelope:
            raise RecipeError("Two coefficient files hold only a potential PAR. Give one of them.")
        elif envelope:
            self.envelope = envelope
        else:
            raise InputError(f"{path} holds neither a fit of gpp nor a potential PAR. Calibrate again.")


def _envelope(file: Coefficients, path: str) -> tuple[float, ...] | None:
    stated = file.parameters.get("potential_par")
    if stated is None:
        return None
    require_unit(Variable(name="potential_par", unit=stated.unit), INPUTS["par"], path)
    values = np.ravel(stated.value)
    if len(values) != 366 or values.min() < 0 or values.max() > INPUTS["par"].high:
        raise InputError(
            f"potential_par in {path} should hold 366 values of {INPUTS['par'].span}, one a day."
        )
    return tuple(values.tolist())


def _par_fraction(file: Coefficients, path: str) -> float:
    stated = {key: value for key, value in file.conditions.items() if key == "par_fraction"}
    return parse(GppOptions, stated, f"The conditions in {path}").par_fraction


class FitChoice:
    """The covers of a run, and the fit that serves each.

    Attributes:
        mapped: For each cover whose fraction is read, the cover that it is taken to be.
        rest: The cover of the ground that no fraction names, or None if that ground gets no value.
        names_land: Whether land cover is named, so that the general fit serves what no line does.
        lines: The lines that are used.
        generals: The general fits that are used. They also serve a line's covers, where it has no value.
        warnings: What the user should know of the choice.
    """

    def __init__(self, options: GppOptions, context: Context) -> None:
        self.options, self.context, self.table = options, context, context.covers
        self.sensor = options.sensor or (context.sensor and sensor_name(context.sensor))
        self.warnings: list[str] = []
        self.own = OwnFits()
        for path in options.coefficients:
            self.own.add(path, self.table)
        self.names_land = bool(context.has_land_cover or options.cover or self.own.general)
        self.crop = self._named_crop()
        self._crop_is_assumed = False
        self.mapped, self.rest = self._covers()
        wanted = [cover for cover in dict.fromkeys([*self.mapped.values(), self.rest]) if cover]
        self.lines = self._lines(wanted)
        self.generals = self._generals(wanted) if self.names_land else []
        served = {cover for line in self.lines for cover in line.covers}
        served |= {cover for general in self.generals for cover in general.groups}
        if not served and not self.names_land:
            raise RecipeError(self._no_fit(wanted))
        self.mapped = {name: cover for name, cover in self.mapped.items() if cover in served}
        self.rest = self.rest if self.rest in served else None
        self._warn_of_own_fits()

    def _named_crop(self) -> str | None:
        crop = self.options.crop
        if crop is None or spelling(crop) == POOLED:
            return crop and POOLED
        return self.table.name_of(crop, "crop")

    def _covers(self) -> tuple[dict[str, str], str | None]:
        """`mapped` and `rest`, before the covers that no fit serves are left out."""
        offered, crop, table = self.context.mapped, self.crop, self.table
        cover = table.name_of(self.options.cover) if self.options.cover else None
        if cover and self.context.has_land_cover:
            raise RecipeError("cover: the land cover is given already, by a map or a column. Give only one.")
        named_crops = [name for name in offered if table.is_crop(name)]
        if crop is None or (crop == POOLED and named_crops):
            rest = cover if cover or offered else self._unnamed_cover()
            return {name: name for name in offered}, rest
        if cover and not table.is_a(cover, CROPLAND) and not named_crops:
            raise RecipeError(f"crop: no {crop} grows in the cover {cover}. Set cover=cropland, or only one.")
        if not offered:
            return {}, crop
        if not named_crops:
            return {name: crop if name == CROPLAND else name for name in offered}, None
        kinds = [name for name in offered if table.is_a(name, crop)]
        if not kinds:
            raise RecipeError(f"crop: the crops on offer are {', '.join(named_crops)}, and none is {crop}.")
        return {name: name for name in kinds}, cover

    def _unnamed_cover(self) -> str:
        """What everything is taken to be where neither an option nor a map says."""
        general = self.own.general
        if len(self.own.lines) + (general is not None) > 1:
            raise RecipeError("Several fits were given. Set `crop`, or add a crop map to choose among them.")
        if general and len(general.covers) > 1:
            raise RecipeError("The general fit is for several covers. Set `cover`, or give a land cover.")
        if general:
            return self.table.name_of(general.covers[0], "The general fit")
        if self.own.lines:
            return next(iter(self.own.lines)).crop
        self._crop_is_assumed = True
        pooled_indices = [fit.index for fit in published_fits() if fit.crop == POOLED]
        # Of harmonised Landsat and Sentinel-2 scenes, only some have a red edge.
        by_default = self.options.index is None and self.sensor != "landsat"
        if "red_edge" in self.context.available and (by_default or self.options.index in pooled_indices):
            return POOLED
        self.warnings.append(
            f"No cover was named, so everything is taken to be {ASSUMED_CROP}. Give a land cover or a crop "
            "map, or set `cover` or `crop`."
        )
        return ASSUMED_CROP

    def _lines(self, covers: list[str]) -> list[LinePredictor]:
        served: dict[Fit, list[str]] = {}
        for cover in covers:
            fit = self._own_line(cover) or self._published_line(cover)
            if fit:
                served.setdefault(fit, []).append(cover)
        return [self._bound(fit, tuple(its_covers)) for fit, its_covers in served.items()]

    def _own_line(self, cover: str) -> Fit | None:
        """The user's line for this cover or its nearest parent. One for a single cover beats a pooled one."""
        lines = sorted(self.own.lines, key=lambda fit: fit.crop == POOLED)
        if cover == POOLED:
            found = [fit for fit in lines if fit.crop == POOLED]
        else:
            found = [fit for name in self.table.lineage(cover) for fit in lines if name in fit.made_for]
        if cover == self.crop:  # the user says what a fit that names no cover is for
            found += [fit for fit in lines if fit.crop == POOLED and not fit.covers]
        if not found and lines and not (self.mapped or self.names_land):
            made_for = " or ".join(" and ".join(fit.made_for) for fit in lines)
            raise RecipeError(f"The coefficient file is for {made_for}, not {cover}. Change `crop`.")
        if found and self.options.index not in (None, found[0].index):
            raise RecipeError(
                f"The coefficient file is for {found[0].index}. Leave `index` out, or calibrate again."
            )
        return found[0] if found else None

    def _published_line(self, cover: str) -> Fit | None:
        lineage = (POOLED,) if cover == POOLED else self.table.lineage(cover)
        crop = next((name for name in lineage if name in (*published_crops(), POOLED)), None)
        if crop is None:
            return None
        sensor = self.sensor or "landsat"
        if self.names_land and not self.options.index and self.crop != POOLED:
            general = self.own.general
            refitted = general and crop in general.covers and {sensor} >= set(general.sensors)
            if refitted or self.sensor not in FIELD_SCALE_SENSORS:
                return None
            sensor = "close-range" if sensor == "close-range" else "landsat"
        radiation = self._radiation()
        scaled = self._can_scale(radiation, self._potential())
        crop = POOLED if self.crop == POOLED else crop
        return best_fit(crop, self.options.index, sensor, radiation, self.context.available, scaled)

    def _radiation(self, made_with: Radiation | None = None) -> Radiation:
        """The kind of radiation that a line is given: what the option says, or else the best on offer."""
        if self.options.par is not None:
            return "potential" if isinstance(self.options.par, float) else self.options.par
        kinds = sorted(MEASURED_INPUTS, key=lambda kind: kind != made_with)
        return next((kind for kind in kinds if MEASURED_INPUTS[kind] in self.context.available), "potential")

    def _potential(self, fit: Fit | None = None) -> PotentialPar:
        """A user's line keeps the potential PAR that it was made with, unless an option says otherwise."""
        potential = self.own.lines[fit] if fit in self.own.lines else PotentialPar()
        if "par_fraction" in self.options.model_fields_set:
            potential = replace(potential, fraction=self.options.par_fraction)
        constant = self.options.par if isinstance(self.options.par, float) else None
        return replace(potential, constant=constant, envelope=potential.envelope or self.own.envelope)

    def _can_scale(self, radiation: Radiation, potential: PotentialPar) -> bool:
        known = set(potential.inputs) <= self.context.available
        return radiation != "potential" and self.options.scale_by_light and known

    def _bound(self, fit: Fit, covers: tuple[str, ...]) -> LinePredictor:
        radiation, potential = self._radiation(fit.radiation), self._potential(fit)
        if fit.radiation == "shortwave" and radiation == "potential":
            raise RecipeError("The coefficient file is for shortwave. Give the day's measured light with it.")
        can_compare = fit.clear_days and set(potential.inputs) <= self.context.available
        scale = "modis" if self.sensor == "modis" else "field"
        return LinePredictor(
            fit=fit,
            covers=covers,
            index=fit.bind(self.context.available),
            radiation=radiation,
            potential=potential if radiation == "potential" or can_compare else None,
            scaled=fit.clear_days and self._can_scale(radiation, potential),
            error=DailyError(fit.error, _SCATTER["unnamed" if self._crop_is_assumed else scale]),
            gap_growth=_GAP_GROWTH["potential" if radiation == "potential" else "measured"],
        )

    def _generals(self, covers: list[str]) -> list[GeneralPredictor]:
        own = self.own.general
        served: dict[GeneralFit, dict[str, str]] = {}
        for cover in covers:
            fit = own if own and self._own_general_serves(own, cover) else built_in_fit()
            group = group_of(self.table, CROPLAND if cover == POOLED else cover, fit.groups)
            if group:
                served.setdefault(fit, {})[cover] = group
        weather = WeatherInputs.among(self.context.available, self.options.par)
        return [
            GeneralPredictor(
                fit=fit,
                groups=its_groups,
                unseen=frozenset(c for c in its_groups if c == POOLED or not fit.saw(self.table, c)),
                state="own_greenness" if fit is own else "greenness",
                available=self.context.available,
                weather=weather,
            )
            for fit, its_groups in (served or {built_in_fit(): {}}).items()
        ]

    def _own_general_serves(self, fit: GeneralFit, cover: str) -> bool:
        """Whether the cover is one of its towers', a kind of one, or spans several of them."""
        if cover == POOLED or group_of(self.table, cover, fit.groups) is None:
            return False
        sampled = [name for name in fit.covers if name in self.table.rows]
        kinds = [name for name in sampled if self.table.is_a(name, cover)]
        return len(kinds) > 1 or any(self.table.is_a(cover, name) for name in sampled)

    def _no_fit(self, covers: list[str]) -> str:
        return (
            f"No line is fitted for {', '.join(covers[:8])}: the published ones are for "
            f"{' and '.join(published_crops())}. For the general fit, set cover={covers[0]} or "
            "give a land cover. Or make a line with `fluxcore calibrate gpp`."
        )

    def _warn_of_own_fits(self) -> None:
        used = {line.fit: line.covers for line in self.lines}
        for fit in self.own.lines:
            if fit not in used:
                self.warnings.append(f"Your {fit.title} is not used, since no such cover is mapped.")
            elif fit.crop == POOLED and not fit.covers and used[fit] != (POOLED,):
                self.warnings.append(
                    f"Your {fit.index} fit does not say which crop it was made for, and is used for "
                    f"{' and '.join(used[fit])}. Calibrate with --set crop=NAME to say."
                )
        own = self.own.general
        others = [cover for each in self.generals if each.fit is not own for cover in each.groups]
        # Any column of covers offers cropland, whether or not a row has it.
        others = [cover for cover in others if cover != CROPLAND]
        if own and others:
            self.warnings.append(
                f"Your general fit was made for {', '.join(own.covers)}. The built-in fits serve "
                f"{', '.join(others)}."
            )
