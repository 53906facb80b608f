"""The feed's currency, and prices in its minor units."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.currency import decimals_of
from farekern.model.instance import Floats

UNKNOWN = -1
_CODE = re.compile("[A-Z]{3}")


class Currency(NamedTuple):
    code: str
    decimals: int

    def units(self, prices: Floats) -> NDArray[np.int64]:
        """Round half up, also where floating point falls just short of a half."""
        scaled = np.floor((prices * 10**self.decimals).round(6) + 0.5)
        return np.where(np.isnan(prices), UNKNOWN, scaled).astype(np.int64)

    def text(self, units: int) -> str:
        return f"{units / 10**self.decimals:.{self.decimals}f}"


def find_currency(given: str | None, of_feed: str, of_instance: str, label: str | None) -> Currency:
    """The scenario's label comes last, and only in capitals: "lei" is a sign, and no code."""
    codes = {code for own in (of_feed, of_instance) if _CODE.fullmatch(code := own.strip().upper())}
    if given is not None:
        if not _CODE.fullmatch(code := str(given).strip().upper()):
            raise InputError(f"--currency {given!r} is not a code of ISO 4217, such as EUR.")
        codes = {code}
    if not codes and _CODE.fullmatch(code := (label or "").strip()):
        codes = {code}
    if len(codes) != 1:
        cause = f"The old fares are in {of_feed}, but the instance is in {of_instance}"
        raise InputError(
            f"{cause if codes else 'Neither the feed nor the instance names a currency'}. "
            "Give that of the new fares with --currency, such as --currency EUR."
        )
    code = codes.pop()
    return Currency(code, decimals_of(code))
