"""From irregular clear observations to every day, and from days to totals.

Arrays are shaped (observations, pixels) or (days, pixels). Days are whole numbers, counted from the first day
of the period. The methods are our own choices, and the loops are compiled because every pixel of every day
passes through them.
"""

import numpy as np
from numpy.typing import NDArray

from fluxcore.physics.jit import compile_cached

_NEVER = np.float32(2**23)
"""A day further off than any real one, for a pixel with no observation before or after."""
_NAN = np.float32(np.nan)


def _by_day(values: NDArray, days: NDArray, flags: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The days on which anything was seen, in order, and each pixel's value and flags on each of them.

    The clear observations of one day are averaged. A pixel without one on a day is NaN there.
    """
    if days.shape[1] == 1 and (np.diff(days[:, 0]) > 0).all():
        return days[:, 0].astype(np.int64), np.ascontiguousarray(values), np.ascontiguousarray(flags)
    first = int(days.min())
    is_seen = np.bincount((days - first).ravel()) > 0
    places = (np.cumsum(is_seen) - 1)[days - first]
    means, marks = _gathered(values, places, flags, int(is_seen.sum()))
    return np.flatnonzero(is_seen) + first, means, marks


@compile_cached
def _gathered(values: NDArray, places: NDArray, flags: NDArray, count: int) -> tuple[NDArray, NDArray]:
    shape = count, values.shape[1]
    means, repeats, marks = np.full(shape, _NAN), np.zeros(shape, np.int32), np.zeros(shape, flags.dtype)
    for observation in range(len(values)):
        for pixel in range(shape[1]):
            value, at = values[observation, pixel], places[observation, pixel if places.shape[1] > 1 else 0]
            if not np.isnan(value):
                repeats[at, pixel] += 1
                mean = value if repeats[at, pixel] == 1 else means[at, pixel]
                means[at, pixel] = mean + (value - mean) / repeats[at, pixel]
                marks[at, pixel] |= flags[observation, pixel]
    return means, marks


@compile_cached
def _next_clear(values: NDArray, of_each: NDArray, otherwise: float) -> NDArray:
    """For each observation, what `of_each` holds for the pixel's next clear one, or else `otherwise`."""
    ahead = np.empty(values.shape, of_each.dtype)
    ahead[-1] = otherwise
    for at in range(len(values) - 1, 0, -1):
        seen, own, later, earlier = values[at], of_each[at], ahead[at], ahead[at - 1]
        for pixel in range(len(seen)):
            this, that = own[pixel], later[pixel]
            earlier[pixel] = that if np.isnan(seen[pixel]) else this
    return ahead


def _next_days(seen: NDArray, values: NDArray) -> NDArray:
    return _next_clear(values, np.repeat(seen.astype(np.float32)[:, None], values.shape[1], axis=1), _NEVER)


def interpolate(
    values: NDArray, days: NDArray, flags: NDArray, length: int, max_gap: int
) -> tuple[NDArray, NDArray]:
    """A value for every day, on the straight line between the clear observations before and after it.

        v(d) = v0 + (v1 - v0) (d - d0)/(d1 - d0),   if d1 - d0 ≤ max_gap

    Observations of one day are averaged, and that day always keeps their value. Nothing is extrapolated.

    Args:
        values: The observations in any unit, as float32, and NaN where one is not clear.
        days: The day of each observation as int32, in any order, with one column for each pixel or one for
            all. Days before and after the period serve to fill its edges.
        flags: The bit field of each observation.
        length: The number of days in the period.
        max_gap: The most days between two observations that a line may join.

    Returns:
        The float32 values on days 0 to `length` - 1, NaN where there is none, and for each the flags of the
        observations that it comes from.

    >>> values, days = np.float32([[2], [8]]), np.int32([[0], [3]])
    >>> interpolate(values, days, np.zeros((2, 1), np.uint16), 5, 48)[0].ravel().tolist()
    [2.0, 4.0, 6.0, 8.0, nan]
    """
    seen, values, flags = _by_day(values, days, flags)
    ahead = _next_days(seen, values), _next_clear(values, values, _NAN), _next_clear(values, flags, 0)
    return _lines(seen, values, flags, *ahead, length, np.float32(max_gap))


@compile_cached
def _lines(
    seen: NDArray,
    values: NDArray,
    flags: NDArray,
    next_day: NDArray,
    next_value: NDArray,
    next_flags: NDArray,
    length: int,
    max_gap: float,
) -> tuple[NDArray, NDArray]:
    """Each loop over pixels is free of branches, and so runs in the processor's vector lanes."""
    pixels = values.shape[1]
    daily, daily_flags = np.empty((length, pixels), np.float32), np.empty((length, pixels), flags.dtype)
    daily[: max(seen[0], 0)], daily_flags[: max(seen[0], 0)] = _NAN, 0
    since, level, last_flags = np.full(pixels, -_NEVER), np.full(pixels, _NAN), np.zeros(pixels, flags.dtype)
    slope, carried = np.empty(pixels, np.float32), np.empty(pixels, flags.dtype)
    for at in range(len(seen)):
        today, value, mark = np.float32(seen[at]), values[at], flags[at]
        _keep_clear(value, mark, last_flags)
        _keep_clear(value, value, level)
        for pixel in range(pixels):
            before = since[pixel]
            since[pixel] = before if np.isnan(value[pixel]) else today
        until, ending, ending_flags = next_day[at], next_value[at], next_flags[at]
        for pixel in range(pixels):
            gap = until[pixel] - since[pixel]
            rise = (ending[pixel] - level[pixel]) / gap
            slope[pixel] = rise if gap <= max_gap else _NAN
        for pixel in range(pixels):
            both = last_flags[pixel] | ending_flags[pixel]
            carried[pixel] = 0 if np.isnan(slope[pixel]) else both
        for day in range(max(seen[at], 0), min(seen[at + 1], length) if at + 1 < len(seen) else length):
            line, line_flags, now = daily[day], daily_flags[day], np.float32(day)
            for pixel in range(pixels):
                line[pixel] = level[pixel] + slope[pixel] * (now - since[pixel])
            for pixel in range(pixels):
                line_flags[pixel] = carried[pixel]
            if day == seen[at]:
                _keep_clear(value, value, line)
                _keep_clear(value, mark, line_flags)
    return daily, daily_flags


@compile_cached
def _keep_clear(values: NDArray, source: NDArray, target: NDArray) -> None:
    """Copy `source` to `target` for the pixels whose observation in `values` is clear."""
    for pixel in range(len(values)):
        new, old = source[pixel], target[pixel]
        target[pixel] = old if np.isnan(values[pixel]) else new


def sampling(
    values: NDArray, days: NDArray, flags: NDArray, length: int, reach: int
) -> tuple[NDArray, NDArray]:
    """How often each pixel was seen in the period, and the longest time for which it was not.

    A gap runs from one clear observation to the next, and counts if a day of the period lies in it.

    Args:
        values, days, flags, length: As for `interpolate`.
        reach: The days that were searched beyond each end of the period. A gap with no observation to end it
            is measured to that limit.

    Returns:
        The number of days in the period with a clear observation, and the longest gap in days.

    A period of ten days, seen three days before it starts and on its days 2 and 9:

    >>> values, days = np.float32([[1], [1], [1]]), np.int32([[-3], [2], [9]])
    >>> [each.item() for each in sampling(values, days, np.zeros((3, 1), np.uint16), 10, 48)]
    [2.0, 7.0]
    """
    seen, values, _ = _by_day(values, days, flags)
    return _sampled(seen, values, length, reach)


@compile_cached
def _sampled(seen: NDArray, values: NDArray, length: int, reach: int) -> tuple[NDArray, NDArray]:
    pixels, last, none = values.shape[1], np.float32(length - 1), np.float32(0)
    observations, longest, previous = (
        np.zeros(pixels, np.float32),
        np.zeros(pixels, np.float32),
        np.full(pixels, np.float32(-reach)),
    )
    for at in range(len(seen)):
        day, value = np.float32(max(min(seen[at], length - 1 + reach), -reach)), values[at]
        within = np.float32(0 <= seen[at] < length)
        for pixel in range(pixels):
            is_clear, before = not np.isnan(value[pixel]), previous[pixel]
            gap = day - before if is_clear & (before < last) & (day > 0) else none
            longest[pixel] = np.maximum(longest[pixel], gap)
            observations[pixel] += within if is_clear else none
            previous[pixel] = day if is_clear else before
    for pixel in range(pixels):
        if previous[pixel] < last:
            longest[pixel] = max(longest[pixel], last + reach - previous[pixel])
    return observations, longest


@compile_cached
def mark_gaps(daily: NDArray, flags: NDArray, reason: NDArray) -> None:
    """Give every day without a value its reason, by changing `flags` in place.

    Args:
        daily: The values, NaN where there is none.
        flags: The bit field of each day and pixel.
        reason: For each pixel, the bits to set on its days without a value.

    >>> flags = np.uint16([[0], [1]])
    >>> mark_gaps(np.float32([[5], [np.nan]]), flags, np.uint16([256]))
    >>> flags.ravel().tolist()
    [0, 257]
    """
    for day in range(daily.shape[0]):
        values, marks = daily[day], flags[day]
        for pixel in range(len(values)):
            mark, why = marks[pixel], reason[pixel]
            marks[pixel] = mark | why if np.isnan(values[pixel]) else mark


@compile_cached
def total(daily: NDArray) -> tuple[NDArray, NDArray]:
    """Each pixel's sum over the days that have a value, added in double precision, and their number.

    Args:
        daily: A rate per day, such as g C m-2 d-1, and NaN on a day without a value.

    Returns:
        The amount, such as g C m-2, which is 0 where no day has a value; and the count of days in it.

    >>> [each.item() for each in total(np.float32([[1.5], [np.nan], [2]]))]
    [3.5, 2]
    """
    sums, counts = np.zeros(daily.shape[1]), np.zeros(daily.shape[1], np.int32)
    missing = np.full(daily.shape[1], _NAN)
    for day in range(0, len(daily), 4):  # four days a pass, since fetching the sums costs more than adding
        first = daily[day]
        second = daily[day + 1] if day + 1 < len(daily) else missing
        third = daily[day + 2] if day + 2 < len(daily) else missing
        fourth = daily[day + 3] if day + 3 < len(daily) else missing
        for pixel in range(len(sums)):
            amount, count = sums[pixel], counts[pixel]
            for value in (first[pixel], second[pixel], third[pixel], fourth[pixel]):
                amount += value if value == value else np.float32(0)
                count += np.int32(value == value)
            sums[pixel], counts[pixel] = amount, count
    return sums, counts


def days_to_observation(values: NDArray, days: NDArray, flags: NDArray, length: int) -> NDArray:
    """The days from each day to the pixel's nearest clear observation, before it or after.

    Args:
        values, days, flags, length: As for `interpolate`.

    Returns:
        float32 days as (days, pixels): 0 on the day of an observation, and huge for a pixel never seen.

    >>> values, days = np.float32([[1], [1]]), np.int32([[0], [5]])
    >>> days_to_observation(values, days, np.zeros((2, 1), np.uint16), 7).ravel().tolist()
    [0.0, 1.0, 2.0, 2.0, 1.0, 0.0, 1.0]
    """
    seen, values, _ = _by_day(values, days, flags)
    return _distances(seen, values, _next_days(seen, values), length)


@compile_cached
def _distances(seen: NDArray, values: NDArray, next_day: NDArray, length: int) -> NDArray:
    pixels = values.shape[1]
    distance, since = np.empty((length, pixels), np.float32), np.full(pixels, -_NEVER)
    for day in range(min(seen[0], length)):
        for pixel in range(pixels):
            distance[day, pixel] = (next_day[0, pixel] if np.isnan(values[0, pixel]) else seen[0]) - day
    for at in range(len(seen)):
        today, value, until = np.float32(seen[at]), values[at], next_day[at]
        for pixel in range(pixels):
            before = since[pixel]
            since[pixel] = before if np.isnan(value[pixel]) else today
        for day in range(max(seen[at], 0), min(seen[at + 1], length) if at + 1 < len(seen) else length):
            row, now = distance[day], np.float32(day)
            for pixel in range(pixels):
                row[pixel] = np.minimum(now - since[pixel], until[pixel] - now)
    return distance


def follow_shape(values: NDArray, days: NDArray, guide: NDArray, max_gap: int) -> NDArray:
    """What to add to the result of `interpolate` so that it bends between observations as a guide does.

        c(d) = g(d) - [g(d0) + (g(d1) - g(d0)) (d - d0)/(d1 - d0)]

    This is the guide's own departure from a straight line between the days d0 and d1 of the observations. So
    it is zero on those days, and a steady offset between the two sensors drops out.

    Args:
        values, days, max_gap: As for `interpolate`.
        guide: The same index on every day of the period, from a coarser sensor that passes more often.

    Returns:
        The correction c, in the unit of the index. It is zero where the guide is missing on the day or at
        either end of the gap.

    >>> values, days = np.float32([[1], [1]]), np.int32([[0], [2]])
    >>> follow_shape(values, days, np.float32([[5], [9], [7]]), 48).ravel().tolist()
    [0.0, 3.0, 0.0]
    """
    length = len(guide)
    on_day = np.take_along_axis(guide, np.broadcast_to(np.clip(days, 0, length - 1), values.shape), axis=0)
    unguided = np.isnan(on_day) | (days < 0) | (days >= length)
    sampled = np.where(np.isnan(values), np.float32(np.nan), np.nan_to_num(on_day))
    straight, lacking = interpolate(sampled, days, unguided.astype(np.uint32), length, max_gap)
    return np.where(lacking, 0, np.nan_to_num(guide - straight))
