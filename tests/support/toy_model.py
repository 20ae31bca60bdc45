"""A model with arithmetic simple enough to do in one's head, which uses every part of a model's interface."""

import numpy as np
import pytest

from fluxcore.covers.fractions import share
from fluxcore.covers.table import fraction_name
from fluxcore.models import MODELS
from fluxcore.models.base import Citation, Model, Series, Stage
from fluxcore.quantities import Quantity
from fluxcore.schema import Settings


class ToyOptions(Settings):
    peak: bool = False


class Toy(Model[ToyOptions]):
    """`level` is the near infrared, `maize` its share of the mapped covers, and `lit` 1 under any PAR."""

    name, title, version, options_type = "toy", "Toy", 1, ToyOptions
    citations = (Citation("Made up for tests."),)
    results = tuple(
        Quantity(name, "1", name, precision=2**-12, time="sum" if "_" in name else "instant")
        for name in ("level", "maize", "lit", "maize_days", "lit_days", "mean_distance")
    )

    def __init__(self, options, context):
        super().__init__(options, context)
        self.per_cover = context.mapped
        fixed = tuple(map(fraction_name, context.mapped))
        if options.peak:
            self.peaks = Stage(("nir",), ("nir_max",))
        observed = ("nir", "nir_max") if options.peak else ("nir",)
        self.scene = Stage((*observed, *fixed), ("level",))
        daily = ("level", "maize", "lit", "distance")
        self.series = Series(
            Stage(observed, ("level",)),
            Stage(("level", "days_to_observation", *fixed), daily, self.offered("par"), partial=("lit",)),
            totals={"maize": "maize_days", "lit": "lit_days"},
            sums=("distance",),
            reduce=Stage(("distance_sum", "days_summed"), ("mean_distance",)),
        )

    def compute(self, inputs):
        return {"level": inputs["nir"] / inputs.get("nir_max", 1), "flags": 0}

    observe = compute

    def peak(self, inputs):
        return {"nir_max": inputs["nir"] + 0, "flags": 0}

    def daily(self, inputs):
        return {
            "level": inputs["level"] + 0,
            "maize": inputs.get("maize_fraction", np.zeros(())) / share(inputs, self.per_cover)
            if self.per_cover
            else 1.0,
            "lit": inputs.get("par", np.ones(())) * 0 + 1,
            "distance": inputs["days_to_observation"] + 0,
            "flags": 0,
        }

    def reduce(self, inputs):
        return {"mean_distance": inputs["distance_sum"] / inputs["days_summed"], "flags": 0}


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setitem(MODELS, "toy", "tests.support.toy_model:Toy")
