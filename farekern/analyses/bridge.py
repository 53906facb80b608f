"""From today's revenue to a proposal's, in three steps."""

from farekern.analyses.spending import spending
from farekern.problem import Problem
from farekern.results import Result
from farekern.storage.table import Table


def revenue_bridge(problem: Problem, result: Result) -> Table:
    """Return today's revenue, what each cause adds, and the new revenue.

    Each cause is summed over the travellers; none is a remainder.
    """
    today = problem.evaluate().revenue
    price, switching, riders = spending(problem, result).bridge
    amounts = {
        "today": today,
        "price": price,
        "ticket switching": switching,
        "riders won or lost": riders,
        "proposed": result.revenue,
    }
    return Table(
        "From today's revenue to the new",
        ("step", "revenue", "of today's"),
        [(step, amount, amount / today if today else None) for step, amount in amounts.items()],
        "By the period. Price: today's riders keep their tickets at the new prices; if the tariffs "
        "share no ticket, they buy the new ones. Ticket switching: they choose their tickets anew. "
        "Riders won or lost: some come or go, at the new prices.",
        {"of today's": "percent"},
    )
