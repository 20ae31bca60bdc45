"""What a model declares, once, for `estimate`, site runs and the engine."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from numpy.typing import NDArray

from fluxcore.covers.fractions import is_land_cover, mapped_covers
from fluxcore.covers.table import CoverTable, cover_table
from fluxcore.errors import MissingInputError
from fluxcore.flags import COMMON, Flag
from fluxcore.quantities import Quantity, find_input, find_result
from fluxcore.schema import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Fields = Mapping[str, NDArray]
"""Arrays by glossary name. They broadcast against each other, and any of them may be 0-d."""

OptionsT = TypeVar("OptionsT", bound=Settings)


DAYS_TO_OBSERVATION = "days_to_observation"
"""An input of the daily stage: days from each day to the pixel's nearest clear observation."""
DAYS_SUMMED = "days_summed"
"""An input of the reduce stage: how many days went into the first total."""


@dataclass(frozen=True)
class Citation:
    """A source of a model, which every item names."""

    text: str
    doi: str | None = None


@dataclass(frozen=True)
class Context:
    """What the caller has to offer. A model chooses its inputs and defaults from it.

    Attributes:
        available: Names of inputs, with `time` (UTC) and `day` (local solar date), both `datetime64`.
        sensor: The product's, such as "landsat", "landsat-toa", "modis" or "sentinel-2"; None if unknown.
        series: Whether results will be interpolated to days and summed. It may add to what the model
            says, but must not change the values of a scene.
        covers: The table of land covers, with any of the user's own.
        gridded_weather: Whether the weather is a model's grid, and not a station's record.
        has_season: Whether the caller holds a season of scenes, and so can supply a model's `peaks`.
    """

    available: frozenset[str]
    sensor: str | None = None
    series: bool = False
    covers: CoverTable = field(default_factory=cover_table)
    gridded_weather: bool = False
    has_season: bool = False

    @property
    def mapped(self) -> tuple[str, ...]:
        """The covers whose fractions are on offer."""
        return mapped_covers(self.covers, self.available)

    @property
    def has_land_cover(self) -> bool:
        """Whether the fractions describe all the land, as those of a crop map alone do not."""
        return is_land_cover(self.covers, self.mapped)


@dataclass(frozen=True)
class Stage:
    """The names that one kernel reads and writes.

    A pixel with a missing or implausible `required` input is flagged and gets no value. An `optional`
    input reaches the kernel as NaN there, and the kernel falls back on something else. Every output is
    NaN exactly where a blocking flag is set, except the `partial` ones: they may also be NaN under a
    warning flag of the model's own that says why.
    """

    required: tuple[str, ...]
    outputs: tuple[str, ...]
    optional: tuple[str, ...] = ()
    partial: tuple[str, ...] = ()

    @property
    def inputs(self) -> tuple[str, ...]:
        """All that the kernel reads."""
        return self.required + self.optional


@dataclass(frozen=True)
class Series:
    """How a model goes from clear observations to every day, and from days to months and periods.

    Attributes:
        observe: Gives the slowly changing state at an overpass, which is then interpolated in time.
        daily: Reads that state and the day's own inputs: `day`, `days_to_observation`, daily weather, and
            place and surface quantities, but no imagery. An output that is not among the model's `results`
            is not published, and serves only `sums`.
        totals: The name of the sum of each daily output that can be summed. A model without any has the
            mean of each daily output published instead.
        index: The state that is a vegetation index, if there is one. Only then can the state be smoothed,
            or shaped by a second sensor.
        sums: Further daily outputs to add up. Each reaches `reduce` as `<output>_sum`.
        reduce: Gives further results of a month or a period, such as a total's error. It may read the
            totals, the `sums`, `days_summed`, `observations` and `longest_gap`.
    """

    observe: Stage
    daily: Stage
    totals: Mapping[str, str]
    index: str | None = None
    sums: tuple[str, ...] = ()
    reduce: Stage | None = None


class Model(ABC, Generic[OptionsT]):
    """A model with its options settled.

    The constructor sets `scene`, and `series` if the context asks for one and the model has it. It puts
    caveats for the user in `warnings`, and statements for the metadata in `notes`.

    Kernels are pure and work pixel by pixel. They return each output of their stage and `flags`, as
    arrays that they do not share with their inputs. Inputs may hold NaN, which must not raise and should
    be cheap; `kernels.apply` discards whatever comes of it.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    version: ClassVar[int]
    """Part of every fingerprint. Raise it whenever the same inputs would give other values."""
    citations: ClassVar[tuple[Citation, ...]]
    options_type: ClassVar[type[Settings]]
    results: ClassVar[tuple[Quantity, ...]]
    """Every output and total that the model can publish."""
    own_flags: ClassVar[tuple[Flag, ...]] = ()
    block: ClassVar[int] = 2**19
    """Pixels in one kernel call. A kernel with many temporary arrays takes fewer, to bound its memory."""

    scene: Stage
    series: Series | None = None
    peaks: Stage | None = None
    """Inputs that are a pixel's highest value over the season, such as `ndvi_max`. If the context has a
    season, `peak` is run on each of its scenes, and its highest outputs become inputs of other stages."""
    per_cover: tuple[str, ...] = ()
    """The covers that results are per square metre of; none if they are per square metre of ground. Their
    share of each pixel is then published as `cover_fraction`, and a pixel without any is not read."""
    corrects_temperature: bool = False
    """Whether the model itself corrects a Level-1 brightness temperature."""

    def __init__(self, options: OptionsT, context: Context) -> None:
        self.options = options
        self.context = context
        self.warnings: list[str] = []
        self.notes: list[str] = []

    @abstractmethod
    def compute(self, inputs: Fields) -> Fields:
        """The outputs and flags of `scene`: the results at an overpass.

        Args:
            inputs: Each of that stage's inputs, in the glossary's unit.
        """

    def observe(self, inputs: Fields) -> Fields:
        """The outputs and flags of `series.observe`: the state at an overpass.

        Args:
            inputs: Each of that stage's inputs.
        """
        raise NotImplementedError

    def daily(self, inputs: Fields) -> Fields:
        """The outputs and flags of `series.daily`: the results of a day.

        Args:
            inputs: The interpolated state, and the day's own inputs.
        """
        raise NotImplementedError

    def reduce(self, inputs: Fields) -> Fields:
        """The outputs and flags of `series.reduce`: further results of a month or a period.

        Args:
            inputs: The sums over its days, and how they were sampled.
        """
        raise NotImplementedError

    def peak(self, inputs: Fields) -> Fields:
        """The outputs and flags of `peaks`: one scene's values, of which the season's highest are kept.

        Args:
            inputs: Each of that stage's inputs.
        """
        raise NotImplementedError

    def state_meaning(self) -> dict[str, Any]:
        """What the observed state stands for. Two sources enter one series only if this is equal for both."""
        return self.settings()

    def plot(self, inputs: Fields) -> "Figure | None":
        """A diagnostic figure of these pixels, which is published beside a scene's maps.

        Args:
            inputs: A sample of the scene's pixels.
        """
        return None

    def settings(self) -> dict[str, Any]:
        """All that decides the values, as JSON: defaults resolved, and a file's content, not its path."""
        return self.options.model_dump(mode="json")

    @property
    def flags(self) -> tuple[Flag, ...]:
        """Every flag that the results can carry."""
        return COMMON + self.own_flags

    def result(self, name: str) -> Quantity:
        """One of `results`, with the support in area that these options give it.

        One that states no support, but has the name and unit of a registered result, takes that one's.

        Args:
            name: The result's.
        """
        quantity = next(quantity for quantity in self.results if quantity.name == name)
        known = find_result(name)
        if known and known.unit == quantity.unit and quantity.support == Quantity("", "", "").support:
            quantity = replace(quantity, time=known.time, adds=known.adds, error_of=known.error_of)
        return replace(quantity, area="cover") if self.per_cover else quantity

    def require(self, *names: str, remedy: str = "") -> tuple[str, ...]:
        """`names`, if the caller has them all; else an error that says what was expected and what was found.

        Args:
            names: Inputs that the model cannot do without.
            remedy: A sentence on how to supply them.
        """
        if missing := [name for name in names if name not in self.context.available]:
            wanted = dict.fromkeys(_describe(name) for name in missing)
            found = sorted(self.context.available - {"day"})
            raise MissingInputError(
                f"The {self.name} model needs {', '.join(wanted)}; "
                f"it was given {', '.join(found) or 'nothing that it knows'}. {remedy}".strip()
            )
        return names

    def offered(self, *names: str) -> tuple[str, ...]:
        """Those of `names` that the caller has.

        Args:
            names: Inputs that the model can use.
        """
        return tuple(name for name in names if name in self.context.available)


def _describe(name: str) -> str:
    quantity = find_input(name)
    if quantity is None:
        return "time (UTC)"
    return f"{name} ({'fraction' if quantity.unit == '1' else quantity.unit})"
