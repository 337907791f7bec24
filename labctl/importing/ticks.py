"""The step of a time channel, however few digits its values were printed with."""

import numpy as np

from labctl.importing.shot import DamagedError, Samples

_JITTER = 0.2
"""The share of a step by which a time may be off, beyond its rounding."""
_FEWEST_MARKS = 4
"""Times that take fewer values than this say nothing of the step."""


def fitted_step(times: Samples) -> float | None:
    """The roundest step that fits as well as any, in the times' own unit. A gap is refused."""
    if (np.diff(times.astype(float)) < 0).any():
        raise _gap(times)
    if np.count_nonzero(np.diff(times)) < min(_FEWEST_MARKS, times.size) - 1:
        return None
    middle = np.arange(times.size) - (times.size - 1) / 2
    step = float(np.sum(middle * _offsets(times, 0.0)) / np.sum(middle**2))
    least = 1.02 * np.ptp(_offsets(times, step)) + 1e-6 * step
    rounded = (
        each
        for digits in range(1, 12)
        for each in (float(f"{step:.{digits}g}"), 1 / float(f"{1 / step:.{digits}g}"))
    )
    step = next((each for each in rounded if np.ptp(_offsets(times, each)) <= least), step)
    check_even(times, step)
    return step


def check_even(times: Samples, step: float, first_sample: int = 0) -> None:
    if not is_even(times, step):
        raise _gap(times, first_sample)


def is_even(times: Samples, step: float, *, is_stated: bool = False) -> bool:
    """Whether these could be the times of samples `step` apart, once rounded."""
    offsets = _offsets(times, step)
    if np.ptp(offsets) <= 2 * _JITTER * step:
        return True
    resolution, steps = _resolution(times), np.diff(times.astype(float))
    usual = float(np.median(steps))
    # At 1 MS/s and six decimals nothing is rounded, and a step of 2 us is a lost sample.
    is_exact = np.mean(np.abs(steps - usual) < 1e-3 * usual) > 0.99
    if is_exact and (not is_stated or abs(step - usual) < 1e-6 * step):
        resolution[resolution < 1.001 * usual] = 0
    slack = resolution / 2 + _JITTER * step
    return bool((offsets - slack).max() <= (offsets + slack).min())


def first_time(times: Samples, step: float) -> float:
    """The first time as printed, unless the others show that it was rounded by much."""
    shift = float(_offsets(times, step).mean())
    return float(times[0]) + (shift if abs(shift) > 0.6 * step else 0.0)


def _offsets(times: Samples, step: float) -> Samples:
    # Whole numbers are subtracted first: nanoseconds since 1970 do not fit a float.
    since = (times - times[0]) if times.dtype.kind in "iu" else times.astype(float) - times[0]
    return since - step * np.arange(times.size)


def _resolution(times: Samples) -> Samples:
    """The worth of each value's last digit, printed to fixed decimals or to significant digits."""
    values = times.astype(float)
    decades = np.floor(np.log10(np.maximum(np.abs(values), 1e-30)))
    resolution = np.abs(np.spacing(times if times.dtype.kind == "f" else values)).astype(float)
    for leading in (np.full(values.size, decades.max()), decades):
        for digits in range(11):
            worth = 10.0 ** (leading - digits)
            if np.abs(values / worth - np.rint(values / worth)).max() < 1e-4:
                resolution = np.maximum(resolution, worth)
                break
    return resolution


def _gap(times: Samples, first_sample: int = 0) -> DamagedError:
    steps = np.diff(times.astype(float))
    worst = int(steps.argmin() if steps.min() < 0 else np.abs(steps - steps.mean()).argmax())
    cause = "goes back" if steps[worst] < 0 else "stands" if steps[worst] == 0 else "has a gap"
    return DamagedError(
        f"the samples are not evenly spaced: time {cause} from {times[worst]:.10g} to "
        f"{times[worst + 1]:.10g} after sample {first_sample + worst}"
    )
