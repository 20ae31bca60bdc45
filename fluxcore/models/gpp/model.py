"""Settles which fit serves which crop, and applies them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxcore.errors import InputError, RecipeError
from fluxcore.flags import BEYOND_CALIBRATION, OTHER_COVER, PARTIAL
from fluxcore.models.base import Citation, Context, Fields, Model, Series, Stage
from fluxcore.models.coefficients import read_coefficients
from fluxcore.models.gpp.fits import Fit, Radiation, best_fit, own_fit
from fluxcore.models.gpp.light import Light
from fluxcore.models.gpp.options import GppOptions
from fluxcore.quantities import CROPS, RESULTS

_PURE = 0.999
_RADIATION_NAMES = {"potential": "potential PAR", "measured": "measured PAR", "shortwave": "shortwave"}


class Gpp(Model[GppOptions]):
    name = "gpp"
    title = "Crop gross primary production from a vegetation index and PAR"
    version = 1
    options_type = GppOptions
    citations = (
        Citation(
            "Peng, Y. Doctoral dissertation on the remote estimation of crop gross primary production, "
            "from close range to satellite altitudes."
        ),
        Citation(
            "Peng, Y., Gitelson, A.A., Keydan, G., Rundquist, D.C. and Moses, W. (2011). Remote estimation "
            "of gross primary production in maize and support for a new paradigm based on total crop "
            "chlorophyll content. Remote Sensing of Environment 115, 978-989."
        ),
    )
    results = tuple(RESULTS[name] for name in ("gpp", "gpp_uncertainty", "gpp_total"))

    def __init__(self, options: GppOptions, context: Context) -> None:
        super().__init__(options, context)
        files = {path: read_coefficients(path, self.name) for path in options.coefficients}
        own = [own_fit(file, path) for path, file in files.items() if "gpp" in file.relations]
        envelopes = [
            f.parameters["potential_par"].value for f in files.values() if "potential_par" in f.parameters
        ]
        if envelopes and np.shape(envelopes[0]) != (366,):
            raise InputError(
                "potential_par in the coefficient file should hold 366 values, one for each day."
            )
        # A fit holds only for the potential PAR that it was made with.
        fitted = (file.conditions.get("par_fraction") for file in files.values())
        fraction = next((value for value in fitted if isinstance(value, float)), options.par_fraction)
        if "par_fraction" in options.model_fields_set:
            fraction = options.par_fraction
        self.light = Light(
            self._radiation(own),
            fraction,
            constant=options.par if isinstance(options.par, float) else None,
            envelope=tuple(np.ravel(envelopes[0]).tolist()) if envelopes else None,
        )
        self.cover = self.offered(*(f"{crop}_fraction" for crop in CROPS))
        self.fits = {crop: self._fit(crop, own) for crop in self._crops(own)}
        for_clear_days = any(fit.radiation == "potential" for fit in self.fits.values())
        if for_clear_days and self.light.kind != "potential" and options.scale_by_light:
            self.light = replace(self.light, scaled=self.offered(*self.light.sun) == self.light.sun)
        self.indices = {crop: fit.bind(context.available) for crop, fit in self.fits.items()}
        self.uncalibrated = self._sensor == "landsat-toa" and not all(
            fit in own for fit in self.fits.values()
        )
        self.per_cover = tuple(name.removesuffix("_fraction") for name in self.cover)
        self._declare_stages()
        self._explain()

    def compute(self, inputs: Fields) -> Fields:
        observed = self.observe(inputs)
        results = dict(self.daily({**inputs, **observed}))
        results["flags"] = results["flags"] | observed["flags"]
        return results

    def observe(self, inputs: Fields) -> Fields:
        state = {f"{crop}_index": index(inputs) for crop, index in self.indices.items()}
        return {**state, "flags": np.array(BEYOND_CALIBRATION.mask * self.uncalibrated, np.uint16)}

    def daily(self, inputs: Fields) -> Fields:
        results = self._by_crop(inputs)
        if self.cover:
            cropped: Any = sum(inputs[name] for name in self.cover)
            other = cropped < self.options.min_crop_fraction
            mixed = results["flags"] | (cropped < _PURE) * np.uint16(PARTIAL.mask)
            results["flags"] = mixed * ~other | other * np.uint16(OTHER_COVER.mask)
        return results

    def _by_crop(self, inputs: Fields) -> dict[str, NDArray]:
        light = {kind: self.light(inputs, kind) for kind in {fit.radiation for fit in self.fits.values()}}
        each = {}
        for crop, fit in self.fits.items():
            radiation, arrived = light[fit.radiation]
            gpp, flags = fit(inputs[f"{crop}_index"] * radiation)
            each[crop] = (gpp if arrived is None else gpp * arrived), flags
        if len(each) == 1:
            [(gpp, flags)], [fit] = each.values(), self.fits.values()
            return {"gpp": gpp, "gpp_uncertainty": np.array(fit.error, gpp.dtype), "flags": flags}
        # The mean over the cropped part of the pixel. The fits' errors are taken as fully correlated.
        cropped = sum(inputs[name] for name in self.cover)
        mixed: dict[str, Any] = {"gpp": 0, "gpp_uncertainty": 0, "flags": np.uint16(0)}
        for crop, (gpp, flags) in each.items():
            share: NDArray = inputs[f"{crop}_fraction"] / cropped
            mixed["gpp"] = mixed["gpp"] + share * gpp
            mixed["gpp_uncertainty"] = mixed["gpp_uncertainty"] + share * self.fits[crop].error
            mixed["flags"] = mixed["flags"] | flags * (share > 0)
        return mixed

    def settings(self) -> dict[str, Any]:
        light: dict[str, Any] = {
            "par": self.light.kind if self.light.constant is None else self.light.constant
        }
        if "lat" in self.light.inputs:
            light["par_fraction"] = self.light.fraction
        elif "day" in self.light.inputs:
            light["potential_par"] = self.light.envelope
        return {
            "fits": {
                crop: fit.model_dump(mode="json", exclude_defaults=True) for crop, fit in self.fits.items()
            },
            **light,
            **({"scale_by_light": True} if self.light.scaled else {}),
            **({"min_crop_fraction": self.options.min_crop_fraction} if self.cover else {}),
            **({"uncalibrated": True} if self.uncalibrated else {}),
        }

    @property
    def _sensor(self) -> str | None:
        return self.options.sensor or self.context.sensor

    def _radiation(self, own: list[Fit]) -> Radiation:
        if self.options.par is not None:
            return "potential" if isinstance(self.options.par, float) else self.options.par
        if own and not (self.context.series and own[0].radiation == "potential"):
            return own[0].radiation
        if self.offered("par"):
            return "measured"
        return "shortwave" if self.offered("shortwave_daily") else "potential"

    def _crops(self, own: list[Fit]) -> tuple[str, ...]:
        crop = self.options.crop
        if self.cover and crop in CROPS:
            self.cover = self.require(f"{crop}_fraction")
        if crop:
            return (crop,)
        if own and (own[0].crop == "both" or not self.cover):
            if len(own) > 1:
                raise RecipeError(
                    "Several fits were given. Set `crop`, or add a crop map to choose among them."
                )
            return (own[0].crop,)
        if self.cover:
            return tuple(name.removesuffix("_fraction") for name in self.cover)
        if self.offered("red_edge") and self.options.index in (None, "mtci", "ci_red_edge", "red_edge_ndvi"):
            return ("both",)
        self.warnings.append(
            "No crop was named, so everything is taken to be maize. Set `crop` or a crop map."
        )
        return ("maize",)

    def _fit(self, crop: str, own: list[Fit]) -> Fit:
        fit = next((fit for fit in own if fit.crop in (crop, "both")), None)
        if fit is None:
            if own and not self.cover:
                raise RecipeError(f"The coefficient file is for {own[0].crop}, not {crop}. Change `crop`.")
            sensor = self._sensor or "landsat"
            return best_fit(crop, self.options.index, sensor, self.light.kind, self.context.available)
        if self.options.index not in (None, fit.index):
            raise RecipeError(
                f"The coefficient file is for {fit.index}. Leave `index` out, or calibrate again."
            )
        if fit.radiation == "shortwave" != self.light.kind:
            raise RecipeError("The coefficient file is for shortwave. Set `par: shortwave`, or leave it out.")
        return fit

    def _declare_stages(self) -> None:
        bands = self.require(*dict.fromkeys(band for index in self.indices.values() for band in index.inputs))
        if self.light.kind == "potential":
            remedy = "Potential PAR comes from time and lat; or set `par` to a number in MJ m-2 d-1."
        else:
            remedy = "Give `weather` with daily radiation, or set `par: potential`."
        light = self.require(*self.light.inputs, remedy=remedy)
        outputs = ("gpp", "gpp_uncertainty")
        self.scene = Stage((*bands, *light, *self.cover), outputs)
        state = tuple(f"{crop}_index" for crop in self.fits)
        self.series = Series(
            observe=Stage(bands, state),
            daily=Stage((*state, *light, *self.cover), outputs),
            totals={"gpp": "gpp_total"},
            index=state[0],
        )

    def _explain(self) -> None:
        for crop, fit in self.fits.items():
            name = f"{fit.index} fit for {'both crops' if fit.crop == 'both' else crop}"
            self.notes.append(
                f"The {name} is from {fit.source} ({fit.sensor}, {_RADIATION_NAMES[fit.radiation]}), "
                f"with an error of {fit.error:.3g} g C m-2 d-1 over 0-{fit.highest:.3g}."
            )
            if self._sensor not in (None, fit.sensor):
                self.warnings.append(
                    f"The {name} was made on {fit.sensor} reflectance, not {self._sensor}, so it may be "
                    "biased. `fluxcore calibrate gpp` makes a fit for your sensor."
                )
            mismatched = (fit.radiation == "potential") != (self.light.kind == "potential")
            if mismatched and self.light.scaled:
                self.notes.append(
                    "It is evaluated for a clear day, and scaled by that day's share of the light."
                )
            elif mismatched and self.light.constant is None:
                self.warnings.append(
                    f"The {name} was made with {_RADIATION_NAMES[fit.radiation]} and is used with "
                    f"{_RADIATION_NAMES[self.light.kind]}, so its stated error may not hold."
                )
        if self.context.series and self.light.kind == "potential" and self.light.constant is None:
            self.warnings.append(
                "Days and totals made with potential PAR are a clear-sky upper bound. "
                "Give `weather` with measured PAR or shortwave for actual totals."
            )
