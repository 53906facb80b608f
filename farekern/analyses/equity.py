"""Whether a group of riders fares worse than the others, by more than a threshold."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from farekern.analyses.spending import PAID, PAID_ON_CHOSEN, PAID_ON_SAME, RIDERS
from farekern.errors import InputError, suggest
from farekern.model.instance import Floats
from farekern.model.settings import EquitySettings
from farekern.storage.table import Cell

_NOTHING = 1e-9  # of what riders pay, or of a gap
TEST_NOTES = {
    "rise": "The gap is the group's mean rise less that of all other riders.",
    "share": "The gap is the group's share of the extra money less its share of riders, or, if "
    "fares fall, its share of riders less its share of the saving.",
}
LIMITS_NOTE = (
    "Shares of residents are not shares of riders, and this is a screening, not a legal finding."
)


def thresholds(equity: EquitySettings, groups: Sequence[str]) -> Mapping[str, float]:
    """Return the threshold of each group that has one."""
    if not isinstance(equity.threshold, dict):
        return {} if equity.threshold is None else dict.fromkeys(groups, equity.threshold)
    for name in (name for name in equity.threshold if name not in groups):
        raise InputError(f"equity.threshold: there is no group {name!r}. {suggest(name, groups)}")
    return equity.threshold


def extra_money(measures: Floats, paid: int = PAID_ON_SAME) -> float:
    extra = float(measures[paid] - measures[PAID])
    return extra if abs(extra) > _NOTHING * abs(measures[PAID]) else 0.0


def money_to_share(groups: Iterable[Floats], paid: int = PAID_ON_SAME) -> float | None:
    """Return the groups' extra money, unless it is none, or their rises and cuts mostly cancel.

    A share of a total near 0 could be any number. These lie between −50% and 150%.
    """
    extras = [extra_money(own, paid) for own in groups]
    return sum(extras) if 2 * abs(sum(extras)) > sum(map(abs, extras)) else None


def _gap(own: Floats, others: Floats, test: str, paid: int) -> float:
    """Above 0, the group fares worse. It is infinite where only its sign is known."""
    if not (own[RIDERS] > 0 and others[RIDERS] > 0):
        return np.nan
    mine, theirs = extra_money(own, paid), extra_money(others, paid)
    if test == "rise":
        with np.errstate(all="ignore"):  # those who ride free today rise without limit
            return float((mine and mine / abs(own[PAID])) - (theirs and theirs / abs(others[PAID])))
    if (total := money_to_share((own, others), paid)) is None:
        return mine and mine * np.inf  # one side pays what the other saves
    return float(np.sign(total) * (mine / total - own[RIDERS] / (own[RIDERS] + others[RIDERS])))


def verdict(own: Floats, others: Floats, test: str, threshold: float | None) -> list[Cell]:
    """Return the gap, the gap after switching, the threshold, and whether either is over it."""
    gap, switched = (_gap(own, others, test, paid) for paid in (PAID_ON_SAME, PAID_ON_CHOSEN))
    if threshold is None or np.isnan(gap):
        over = None
    elif gap > threshold + _NOTHING:
        over = "yes"
    else:  # a new pass changes no price that anyone pays today, yet its gain may all go elsewhere
        over = "after switching" if switched > threshold + _NOTHING else "no"
    return [gap, switched, threshold, over]
