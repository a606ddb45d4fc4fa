"""How long the looks are on a stream, and what each is worth."""

from typing import NamedTuple

from scipy import fft

from streamproc.model.messages.setup import Setup
from streamproc.model.slowness import has_sea, slowness_of

_SHORT_SECONDS = 0.128  # At X band. This look suits a target that is rough or bobs,
_LONG_SECONDS = 0.5  # and this one a steady target.
_FEWEST_SHORT_PULSES = 32
_FEWEST_LONG_PULSES = 160
_MOST_PULSES = 4096
_CROSSING_M_S = 5.0  # A target this fast is to stay in its bin for the short look.


class LookDesign(NamedTuple):
    n_pulses: int
    # The power to which its likelihood ratios are raised. A look that fine range bins have cut
    # short comes oftener, and a burst of clutter would otherwise count for more.
    worth: float = 1.0


def look_lengths(setup: Setup) -> tuple[LookDesign, ...]:
    """Return the short look and the long one, or as much of them as a burst has room for."""
    if setup.stream.rpm:
        return ()  # A pass of a turning beam is shorter than any.
    slowness = slowness_of(setup)
    stream = setup.stream
    wanted = _quick_length(_SHORT_SECONDS * slowness * stream.prf, _FEWEST_SHORT_PULSES)
    short = wanted
    if not has_sea(setup):  # In a shorter look, the sea's own spectrum would be a line.
        in_a_bin = abs(stream.range_step) / _CROSSING_M_S * stream.prf
        short = min(wanted, _quick_length(in_a_bin, _FEWEST_SHORT_PULSES))
    long = _quick_length(_LONG_SECONDS * slowness * stream.prf, _FEWEST_LONG_PULSES)
    if stream.dwell_pulses and stream.duty < 1:
        room = stream.dwell_pulses - stream.dwell_pulses % setup.design.n_pulses
        if room < long:
            return _shortened(short, wanted, room, setup)
    return LookDesign(short, (short / wanted) ** 0.5), LookDesign(long)


def _shortened(short: int, wanted: int, room: int, setup: Setup) -> tuple[LookDesign, ...]:
    """Return the looks in a burst that has room for fewer pulses than the long one has."""
    longest = 16 * fft.prev_fast_len(max(room // 16, 1), real=True)
    if longest >= 2 * short:
        return LookDesign(short, (short / wanted) ** 0.5), LookDesign(longest)
    short = min(short, longest)
    if short < (wanted if has_sea(setup) else _FEWEST_SHORT_PULSES):
        return ()
    return (LookDesign(short, (short / wanted) ** 0.5),)


def _quick_length(n_pulses: float, fewest: int) -> int:
    """Return a length near some number of pulses whose FFT is quick."""
    sixteens = round(min(max(n_pulses, fewest), _MOST_PULSES) / 16)
    return int(16 * fft.next_fast_len(sixteens, real=True))
