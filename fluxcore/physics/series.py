"""From irregular clear observations to every day, and from days to totals.

Arrays are shaped (observations, pixels) or (days, pixels). Days are whole numbers, counted from the first day
of the period. The methods are our own choices, and the loops are compiled because every pixel of every day
passes through them.
"""

import numpy as np
from numpy.typing import NDArray

from fluxcore.physics.jit import compile_cached

_NEVER = 2**30
"""A day later than any real one, which ends each pixel's list of observations."""


@compile_cached
def _clear(values: NDArray, days: NDArray, flags: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Each pixel's clear observations in order: day, value and flags, as (pixels, observations + 1).

    Those of one day are averaged. The first unused place has the day `_NEVER`.
    """
    count, pixels = values.shape
    day_of = np.empty((pixels, count + 1), np.int32)
    value_of = np.zeros((pixels, count + 1), np.float32)
    flags_of = np.zeros((pixels, count + 1), flags.dtype)
    repeats = np.empty(count, np.int32)
    for pixel in range(pixels):
        column, found = pixel if days.shape[1] > 1 else 0, 0
        for observation in range(count):
            value, day = values[observation, pixel], days[observation, column]
            if np.isnan(value):
                continue
            at = found
            while at > 0 and day_of[pixel, at - 1] > day:
                at -= 1
            if at > 0 and day_of[pixel, at - 1] == day:
                repeats[at - 1] += 1
                value_of[pixel, at - 1] += (value - value_of[pixel, at - 1]) / repeats[at - 1]
                flags_of[pixel, at - 1] |= flags[observation, pixel]
                continue
            for to in range(found, at, -1):
                day_of[pixel, to], value_of[pixel, to] = day_of[pixel, to - 1], value_of[pixel, to - 1]
                flags_of[pixel, to], repeats[to] = flags_of[pixel, to - 1], repeats[to - 1]
            day_of[pixel, at], value_of[pixel, at] = day, value
            flags_of[pixel, at], repeats[at] = flags[observation, pixel], 1
            found += 1
        day_of[pixel, found] = _NEVER
    return day_of, value_of, flags_of


@compile_cached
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
    day_of, value_of, flags_of = _clear(values, days, flags)
    pixels = len(day_of)
    daily, daily_flags = np.empty((length, pixels), np.float32), np.empty((length, pixels), flags.dtype)
    # Each pixel's current line. Most days change none, and are then one pass of vector arithmetic.
    ahead, since = np.zeros(pixels, np.int32), np.zeros(pixels, np.int32)
    level, slope = np.full(pixels, np.nan, np.float32), np.zeros(pixels, np.float32)
    carried, soonest = np.zeros(pixels, flags.dtype), -_NEVER
    for day in range(length):
        for pixel in range(pixels):
            daily[day, pixel] = level[pixel] + slope[pixel] * np.float32(day - since[pixel])
            daily_flags[day, pixel] = carried[pixel]
        if day < soonest:
            continue
        soonest = _NEVER
        for pixel in range(pixels):
            at = ahead[pixel]
            if day_of[pixel, at] <= day:
                while day_of[pixel, at] <= day:
                    at += 1
                ahead[pixel], since[pixel] = at, day_of[pixel, at - 1]
                gap, before = day_of[pixel, at] - since[pixel], value_of[pixel, at - 1]
                level[pixel] = before if gap <= max_gap else np.nan
                slope[pixel] = (value_of[pixel, at] - before) / np.float32(gap)
                carried[pixel] = flags_of[pixel, at - 1] | flags_of[pixel, at] if gap <= max_gap else 0
                daily[day, pixel] = level[pixel] + slope[pixel] * np.float32(day - since[pixel])
                daily_flags[day, pixel] = carried[pixel]
                if since[pixel] == day:
                    daily[day, pixel], daily_flags[day, pixel] = before, flags_of[pixel, at - 1]
            soonest = min(soonest, day_of[pixel, at])
    return daily, daily_flags


@compile_cached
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
    day_of = _clear(values, days, flags)[0]
    observations, longest = np.empty(len(day_of), np.float32), np.empty(len(day_of), np.float32)
    for pixel in range(len(day_of)):
        previous, at, seen, gap = -reach, 0, 0, 0
        while previous < length - 1:
            day = max(min(day_of[pixel, at], length - 1 + reach), -reach)
            seen += 0 <= day < length
            gap = max(gap, day - previous) if day > 0 else gap
            previous, at = day, at + 1
        observations[pixel], longest[pixel] = seen, gap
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
        for pixel in range(daily.shape[1]):
            flags[day, pixel] |= reason[pixel] * np.isnan(daily[day, pixel])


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
    for day in range(daily.shape[0]):
        for pixel in range(daily.shape[1]):
            value = daily[day, pixel]
            sums[pixel] += value if value == value else np.float32(0)
            counts[pixel] += value == value
    return sums, counts


@compile_cached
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
    day_of = _clear(values, days, flags)[0]
    pixels = len(day_of)
    distance, ahead = np.empty((length, pixels), np.float32), np.zeros(pixels, np.int32)
    before, after, soonest = np.full(pixels, -_NEVER, np.float32), np.zeros(pixels, np.float32), -_NEVER
    for day in range(length):
        if day >= soonest:
            soonest = _NEVER
            for pixel in range(pixels):
                while day_of[pixel, ahead[pixel]] <= day:
                    before[pixel] = day_of[pixel, ahead[pixel]]
                    ahead[pixel] += 1
                after[pixel] = day_of[pixel, ahead[pixel]]
                soonest = min(soonest, day_of[pixel, ahead[pixel]])
        today = np.float32(day)
        for pixel in range(pixels):
            distance[day, pixel] = min(today - before[pixel], after[pixel] - today)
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
