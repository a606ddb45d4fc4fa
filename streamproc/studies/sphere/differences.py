"""The paired differences in Pd between the sphere study's detectors."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

from streamproc.model.laws.tails import ANCHOR
from streamproc.studies.differences import Difference, Figure, paired
from streamproc.studies.sphere.protocol import Outcome

THIN_SUPPORT = f"The threshold rests on under {ANCHOR} separate exceedances."


def differences_of(
    outcomes: Mapping[str, Outcome], conditions: dict[str, str | float], pfas: Sequence[float]
) -> Iterator[Difference]:
    """Each detector's Pd less each earlier one's, on one series and at one time of observation."""
    for baseline, detector in itertools.combinations(outcomes, 2):
        first = outcomes[detector]
        second = outcomes[baseline]
        for at, pfa in enumerate(pfas):
            figure = paired(
                float(first.pd.value[at] - second.pd.value[at]),
                first.jackknifed[at] - second.jackknifed[at],
                min(first.n_looks, second.n_looks),
            )
            note = ""
            if min(first.exceedances[at], second.exceedances[at]) < ANCHOR:
                note = THIN_SUPPORT
            where = conditions | {"design_pfa": pfa}
            yield Difference(where, "pd", detector, baseline, figure, note)


def means_over_files(differences: Sequence[Difference], name: str) -> list[Difference]:
    """The files' errors are independent, so they add in quadrature. `name` stands for the file."""
    groups: dict[tuple, list[Difference]] = {}
    for difference in differences:
        conditions = difference.conditions | {"file": name}
        key = (difference.detector, difference.baseline, *conditions.values())
        groups.setdefault(key, []).append(difference)
    return [
        group[0]._replace(
            conditions=group[0].conditions | {"file": name},
            figure=_mean([difference.figure for difference in group]),
            note=max(difference.note for difference in group),
        )
        for group in groups.values()
    ]


def _mean(figures: list[Figure]) -> Figure:
    count = len(figures)
    least = sum(figure.least for figure in figures) / count
    most = sum(figure.most for figure in figures) / count
    if least != most:
        return Figure(least, most, -math.inf, math.inf)
    below = math.hypot(*(figure.value - figure.low for figure in figures)) / count
    above = math.hypot(*(figure.high - figure.value for figure in figures)) / count
    return Figure(least, most, least - below, most + above)
