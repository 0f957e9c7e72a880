"""Columns that are constant but for rounding errors, which can make the strongest edges."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .profile import EXAMINED, Profile
from .wording import name_variables

# Shares of a value that are within a few steps of its floating-point type.
_FLOAT32_STEPS = 2.0**-20
_FLOAT64_STEPS = 2.0**-46
_SMALL = 2.0**-7  # the widest range that is taken for what rounding has left of a constant
_LAST_BITS = 8
_TINY = 1e-9


def describe_rounding(profile: Profile) -> str | None:
    span = profile.high - profile.low
    size = np.maximum(profile.high, -profile.low)
    varies = span > 0
    within_float32 = span <= size * _FLOAT32_STEPS
    if not (varies & (within_float32 | (span < _SMALL))).any():
        return None

    if profile.values.dtype == np.float32:
        is_noise = varies & within_float32
    else:
        is_noise = varies & (span <= size * _FLOAT64_STEPS)
    small = varies & (span < min(_SMALL, 1e-3 * np.fmax.reduce(span)))
    small &= within_float32 | (size < _SMALL)
    coarse = profile.gap >= span / 2**_LAST_BITS
    for j in np.flatnonzero(small & coarse)[:EXAMINED]:
        is_noise[j] |= _holds_last_bits(profile, j)
    is_noise |= _left_by_a_filter(profile, small & (size < _TINY))
    if not is_noise.any():
        return None
    found = np.flatnonzero(is_noise)
    return (
        f"X seems constant but for rounding in {name_variables(found, profile.labels)}, with a "
        f"range as small as {span[found].min():.1g}. Rounding errors can make the strongest "
        "edges. Drop such columns, or standardise them if their variation is real."
    )


def _holds_last_bits(profile: Profile, j: int) -> bool:
    """Subtracting a mean or a trend leaves a few of the last binary digits of a constant."""
    span = profile.high[j] - profile.low[j]
    last_bit = 2 ** (np.floor(np.log2(span)) - _LAST_BITS)
    multiples = (profile.levels(j)[0] - profile.low[j]) / last_bit
    return bool((abs(multiples - multiples.round()) < 3e-4).all())


def _left_by_a_filter(profile: Profile, tiny: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A filter or a projection leaves any digits, so the `tiny` columns need other signs."""
    span = profile.high - profile.low
    others = ~tiny & (span > 0)
    found = np.zeros_like(tiny)
    if not tiny.any() or not others.any():
        return found
    share = np.maximum(profile.high, -profile.low) / span[others].min()
    # Centring has worked on every column but these.
    centred = abs(profile.total) < _TINY * span
    if centred[others].all():
        found |= tiny & (share < _TINY) & ~centred
    # The others swing about zero, and these have the size of their rounding errors.
    if (profile.low * profile.high < 0)[others].all():
        found |= tiny & (share < 2e-13) & (share > 1e-18)
    return found
