"""Which rows or columns of a square matrix are no stop's: totals, means, shares and remarks.

A total is known by its label, or by lying at an edge and equalling the sum of the others. A longer
label with such a word in it may be a place, as Total Garage is, so if it is on both edges it must
also equal the sum of the lines beside it. Remarks are known by their label, or by holding only text
under a label that the other edge lacks. Any other line stays, as an unknown label.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np

from farekern.importers.matrix.cells import (
    is_blank,
    is_error,
    is_figure,
    is_text,
    loose_key,
    may_be_code,
    mentions_total,
    says_total,
)
from farekern.model.instance import Floats

TOTALS, REMARKS = "totals", "remarks"
_STATISTIC = (
    r"means?|averages?|avg|minimum|maximum|shares?|percent|percentage|pct"
    r"|mittelwert|durchschnitt|anteil|prozent|moyenne|pourcentage|promedio|porcentaje|média"
    r"|gemiddelde|平均|割合"
)
_IS_STATISTIC = re.compile(rf"(?:{_STATISTIC}|median|min|max|%)\W*", re.IGNORECASE)
_HAS_STATISTIC = re.compile(rf"%|\b(?:{_STATISTIC})\b", re.IGNORECASE)
_IS_REMARK = re.compile(
    r"(remarks?|notes?|comments?|(bemerkung|anmerkung|opmerking)(en)?|kommentare?|hinweise?"
    r"|remarques?|commentaires?|observa[ct]ione?s|observações|notas?|uwagi|備考"
    r"|sources?|quelle|((stop|station)[ _])?name):?",
    re.IGNORECASE,
)


class Edge:
    """The labels of the rows or of the columns. Either is a line, and a stop's is always kept."""

    def __init__(
        self, labels: list[str], opposite: Sequence[str], is_stop: Callable[[str], bool]
    ) -> None:
        self.labels = labels
        keys = set(map(loose_key, opposite)) - {""}
        # A row with the wrong delimiter is one cell that starts with its label, and no remark.
        starts = [re.split(r"[;,|\t]", label)[0] for label in labels]
        self._paired = [
            not keys.isdisjoint(map(loose_key, both)) for both in zip(labels, starts, strict=True)
        ]
        self._others = {at for at, label in enumerate(labels) if not is_stop(label)}
        # An unknown label on both edges is a place too, unless it has a word such as total.
        self.doubtful = [
            at for at in sorted(self._others) if not self._paired[at] or self._may_sum(at)
        ]
        # Why each line is left out; no reason is given for an empty one.
        self.left_out = {at: kind for at in self._others if (kind := self._by_label(at))}

    def kept(self) -> list[int]:
        return [at for at in range(len(self.labels)) if at not in self.left_out]

    def _may_sum(self, at: int) -> bool:
        return mentions_total(self.labels[at]) or bool(_HAS_STATISTIC.search(self.labels[at]))

    def _by_label(self, at: int) -> str | None:
        label = self.labels[at]
        if _IS_REMARK.fullmatch(label):
            return REMARKS
        if says_total(label):
            return None if may_be_code(label) else TOTALS
        if _IS_STATISTIC.fullmatch(label):
            is_code = self._paired[at] and may_be_code(label) and label.isupper()
            return None if is_code else TOTALS
        return TOTALS if not self._paired[at] and self._may_sum(at) else None

    def leave_out_text(self, line: Callable[[int], list[str]], role: str) -> None:
        """Leave out the doubtful lines that hold only text. Errors are excused in a total."""
        for at in self.doubtful:
            if at in self.left_out:
                continue
            filled = [cell for cell in line(at) if not is_blank(cell)]
            if self._may_sum(at) or not self.labels[at]:
                filled = [cell for cell in filled if not is_error(cell)]
            if all(is_text(cell, role) and not is_figure(cell) for cell in filled):
                kind = TOTALS if self._may_sum(at) else REMARKS
                self.left_out[at] = kind if filled or self.labels[at] else ""

    def leave_out_sums(self, values: Floats) -> None:
        """Leave out subtotals that add up the lines beside them, and then totals at the edges."""
        lines = self.kept()
        marks = [n for n, at in enumerate(lines) if at in self._others and self._may_sum(at)]
        for before, mark, after in zip([-1, *marks], marks, [*marks[1:], None], strict=False):
            rest = [at for n, at in enumerate(lines) if n not in marks]
            for group in (lines[before + 1 : mark], lines[mark + 1 : after], rest):
                enough = len(group) > may_be_code(self.labels[lines[mark]])
                if enough and is_sum(values[[*group, lines[mark]]], -1):
                    self.left_out[lines[mark]] = TOTALS
        for edge in (-1, 0):
            lines = self.kept()
            if len(lines) > 2 and lines[edge] in self._others and is_sum(values[lines], edge):
                self.left_out[lines[edge]] = TOTALS


def is_sum(values: Floats, edge: int) -> bool:
    filled = ~np.isnan(values[edge])
    if np.count_nonzero(np.nansum(values[:, ~filled], axis=0)) > 1:  # only a grand total may lack
        return False
    values = np.nan_to_num(values[:, filled], posinf=0)
    stated, sums = values[edge], np.delete(values, edge, axis=0).sum(axis=0)
    if len(stated) < 2 or not sums.any():
        return False
    # Cells may have been rounded after they were summed.
    rounding = np.minimum(np.sqrt(len(values)), 0.1 * sums)
    return bool((np.abs(stated - sums) <= rounding + 1e-6 * sums).all())
