"""How sure the proposal is: ranges, the guesses, and the values that would reverse it."""

from collections.abc import Callable

from farekern.analyses.reversal import Advice, Reversal
from farekern.analyses.uncertainty import MISSES
from farekern.reporting.board.assumptions import GUESSED, Stated, short_list, stated_assumptions
from farekern.reporting.parts import Part
from farekern.reporting.study import Study
from farekern.reporting.words import about, capital, differs, listed, signed
from farekern.storage.table import Table

SECTION = "how-sure"
_MOST_NAMED, _MOST_REVERSALS = 3, 2  # on the first screen
_TURNS = {
    Advice.RISE: "fares would rise",
    Advice.CUT: "fares would fall",
    Advice.KEEP: "today's fares would do",
    Advice.NO_FARES: "no fares would meet the budget and limits",
    Advice.GAIN: "these fares would help the budget",
    Advice.LOSS: "these fares would hurt the budget",
}
_MOSTLY = 0.75  # of the trials; an optimum that just meets its budget misses it in half
RANGE_NOTE = "A range covers our estimate and the middle 80% of our trials with other assumptions."


def likely(study: Study, total: str, factor: float, size: Callable[[float], str]) -> str:
    """Return the range of the change in a total, times `factor`."""
    if not total or SECTION in study.without:
        return ""
    row = {own["outcome"]: own for own in study.ranges.outcomes.records()}[f"change in {total}"]
    if row["10%"] is None:
        return ""
    low, _, high = sorted(factor * float(row[end] or 0) for end in ("10%", "as assumed", "90%"))
    scale = factor * (study.today.demand if total == "riders" else study.turnover)
    ends = [end * differs(0, end, scale) for end in (low, high)]
    ends = ends[::-1] if ends[1] <= 0 else ends
    first, last = (signed(end, size(end)) for end in ends)
    return f"{first} to {last}" * (first != last)


def _trials(study: Study) -> tuple[int, int]:
    """Return how many there were, and in how many the proposal misses its budget."""
    counts = {row[0]: row[1] for row in study.ranges.counts.rows}
    trials = sum(riders is not None for riders in study.ranges.draws.column("riders"))
    return trials, int(counts.get(f"{MISSES} the budget") or 0)


def budget_risk(study: Study) -> list[str]:
    if SECTION in study.without or study.option.checks.get("budget"):
        return []
    trials, misses = _trials(study)
    risk = f"With other assumptions, these fares miss the budget in {misses} of {trials} trials."
    return [risk] * (misses > _MOSTLY * trials)


def _stated(study: Study, key: str) -> Stated | None:
    return next((own for own in stated_assumptions(study) if key in own.keys), None)


def _sentence(study: Study, found: Reversal) -> str:
    if not (own := _stated(study, found.assumption.key)):
        return ""
    source = "the guess" if own.basis == GUESSED else "the figure given"
    times = f"{found.factor:.{1 + (0.85 < found.factor < 1.25)}f} times {source}"
    was_short = study.reversals.advice == Advice.NO_FARES
    turn = "some fares would do" if was_short else _TURNS[found.advice]
    side = "above" if found.factor > 1 else "below"
    return f"With {own.name} {side} about {times} ({own.value(found.factor)}), {turn}."


def _sentences(study: Study) -> list[str]:
    return [*filter(None, (_sentence(study, own) for own in study.reversals.found))]


def reversal_lines(study: Study) -> tuple[list[str], str]:
    """Return a warning if the advice could reverse, or else what was found."""
    if SECTION in study.without or study.reversals.advice is None:
        return [], "Whether other values would reverse the advice was not tried."
    if sentences := _sentences(study):
        more = len(sentences) - _MOST_REVERSALS
        rest = [f"“How sure is this?” has {more} more."] * (more > 0)
        verb = "change" if study.reversals.advice in (Advice.KEEP, Advice.EVEN) else "reverse"
        return [" ".join([f"The advice could {verb}.", *sentences[:_MOST_REVERSALS], *rest])], ""
    proviso = ", if prices need not be round" * study.reversals_lack_steps
    what = "what these fares do to the budget" if study.typed else "the advice"
    what = what if study.proposal else "this finding"
    return [], f"No plausible value that we tried for any one assumption reverses {what}{proviso}."


def guesses_line(study: Study) -> str:
    names = [own.name for own in short_list(study) if own.basis == GUESSED]
    if (more := len(names) - _MOST_NAMED) > 1 and SECTION not in study.without:
        names = [*names[:_MOST_NAMED], f"{more} more"]
    return f"The figures rest on guesses at {listed(names)}." if names else ""


def _assumptions(study: Study) -> Table:
    tried, rows = {own.key: own for own in study.reversals.tried}, []
    for own in short_list(study):
        span = next((tried[key] for key in own.keys if key in tried), None)
        times = f"\ntried {round(span.low, 2):g} to {round(span.high, 2):g} times" if span else ""
        rows.append([capital(own.name), own.value(1), own.basis + times])
    note = "Measured is from counts or the timetable feed. Given is stated by the analyst."
    return Table("What we assumed", ("Assumption", "Value", "Basis"), rows, note)


def how_sure(study: Study) -> Part:
    words, text = study.words, []
    if study.proposal:
        trials, misses = _trials(study)
        riders = likely(study, "riders", 1, lambda value: about(value, 2))
        budget = likely(study, "profit", words.periods, lambda value: words.amount(value, 2))
        text.append(
            f"We tried the proposed fares {trials} times, with all assumptions varied at once."
        )
        if riders and budget:
            text[0] += (
                f" By our estimate and the middle 80% of these trials, riders a day change by "
                f"{riders}, and revenue less cost by {budget} a year."
            )
        if misses:
            text[0] += f" The fares miss the budget in {misses} of them."
        text[0] += " The ranges are our own assumptions, not statistical confidence."
    turned = _sentences(study) or [reversal_lines(study)[1]]
    text.append(
        " ".join(["We also varied one assumption at a time, as far as the table shows.", *turned])
    )
    return Part("How sure is this?", text, worded=[_assumptions(study)])
