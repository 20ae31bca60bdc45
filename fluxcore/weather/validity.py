"""Which hours of a store hold data, and which of those are final."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from fluxcore.errors import InputError
from fluxcore.units import DAY
from fluxcore.weather.sample import seconds
from fluxcore.weather.spec import WeatherProvider

_ARCO_ATTRIBUTES = ("valid_time_start", "valid_time_stop", "valid_time_stop_era5t")


@dataclass(frozen=True)
class Validity:
    """Times are seconds since 1970.

    Attributes:
        first, last: The span that is to be read, of a time axis that may run beyond it.
        final: The last time whose values will not change. Of a store that nothing is known of, none is.
        provisional_after: The last final day, if the store itself says which that is.
    """

    first: float = -inf
    last: float = inf
    final: float = -inf
    provisional_after: np.datetime64 | None = None


def find_validity(
    attributes: Mapping[str, Any], provider: WeatherProvider | None, provisional: bool, label: str
) -> Validity:
    """What a store's attributes or its provider say. Without `provisional`, it ends at its last final day."""
    keys = (
        (provider.valid_from, provider.valid_until, provider.provisional_until)
        if provider
        else _ARCO_ATTRIBUTES
    )
    try:
        first, final, latest = (
            np.datetime64(str(attributes[key])[:10], "D") if key and attributes.get(key) else None
            for key in keys
        )
    except ValueError as error:
        raise InputError(f"The attributes of {label} do not give its days: {error}.") from None
    if final is None and provider and provider.valid_until:
        raise InputError(f"{label} lacks the attribute {provider.valid_until}. Is it the right store?")
    if final is None:
        return Validity(final=time.time() - provider.final_after_days * DAY if provider else -inf)
    last = latest if latest is not None and provisional else final
    start = -inf if first is None else int(seconds(first))
    return Validity(start, int(seconds(last)) + DAY - 1, int(seconds(final)) + DAY - 1, final)
