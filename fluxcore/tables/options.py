"""What a user can say of a table where the file does not."""

import re
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator

from fluxcore.errors import suggest
from fluxcore.schema import Settings, one_or_many
from fluxcore.tables.vocabulary import QUANTITIES

TIME_PARTS = ("time", "date", "year", "month", "day", "doy", "hour", "minute")
StampPoint = Literal["start", "middle", "end"]
Accumulation = Literal["hour", "midnight", "step"]
_OFFSET = re.compile(r"(?:utc|gmt)? ?(?:([-+]?)(\d{1,2}(?:\.\d+)?)(?::(\d\d))?)?", re.IGNORECASE)


class ClockAndColumns(Settings):
    """The options that tables share with weather files of any kind.

    Attributes:
        columns: The file's column or variable for a quantity or a part of the time. A leading minus
            reverses the sign.
        units: The unit of a quantity, whatever the file says.
        utc_offset: Hours by which the file's clock is ahead of UTC, or the name of a time zone for a
            clock that follows daylight saving.
        stamp: The point of its interval that a stamp marks.
        accumulation: What an amount such as J m-2 was gathered over: the hour before its stamp, the
            time since midnight UTC, or one time step.
        date_format: A `strptime` pattern, for stamps that are ambiguous.
        decimal: The decimal mark, for numbers that are ambiguous.
        missing: Further codes for a missing value.
        sheet: The sheet of a workbook, or the file in a zip.
        select: Keeps only the rows in which these columns have these values.
        encoding: The code page of text that is not Unicode, such as cp1251.
    """

    columns: dict[str, str] = {}
    units: dict[str, str] = {}
    utc_offset: float | str | None = None
    stamp: StampPoint | None = None
    accumulation: Accumulation | None = None
    date_format: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: Annotated[tuple[float, ...], BeforeValidator(one_or_many)] = ()
    sheet: str | None = None
    select: dict[str, str] = {}
    encoding: str | None = None

    @field_validator("columns", "units", "select", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key: str(value) if type(value) in (int, float) else value for key, value in given.items()}

    @field_validator("columns", "units")
    @classmethod
    def _known_names(cls, given: dict[str, str]) -> dict[str, str]:
        known = [*QUANTITIES, *TIME_PARTS]
        for name in given:
            if name not in known:
                raise ValueError(
                    f"the keys are fluxcore's names, and {name!r} is none. {suggest(name, known)}"
                )
        return given

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, given: str | None) -> str | None:
        try:
            "a".encode(given or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"{given!r:.40} is no encoding; give one such as cp1251 or shift_jis") from None
        return given

    @field_validator("utc_offset")
    @classmethod
    def _hours_or_zone(cls, given: float | str | None) -> float | str | None:
        if isinstance(given, str):
            match = _OFFSET.fullmatch(given)
            if not match:
                try:
                    return ZoneInfo(given).key
                except (KeyError, ValueError, OSError):
                    raise ValueError("give hours, such as -6, or a zone, such as America/Chicago") from None
            given = (float(match[2] or 0) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1)
        if given is not None and not -12 <= given <= 14:
            raise ValueError(f"{given:g} is not from -12 to 14 hours; write 5.5 for +05:30")
        return given


class TableOptions(ClockAndColumns):
    """How to read a tower's table.

    Attributes:
        closure: Forces the energy balance to close, keeping the Bowen ratio or giving latent heat the
            residual (Twine et al. 2000).
        emissivity: Of the surface, for its temperature from outgoing longwave.
        gap_filled: Whether to keep the fluxes that the file marks as gap-filled.
    """

    closure: Literal["none", "bowen", "residual"] = "none"
    emissivity: Annotated[float, Field(ge=0.8, le=1)] = 0.98
    gap_filled: bool = True
