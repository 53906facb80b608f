"""Five solves of the demo's scenario. Public names only: the release runs it."""

import farekern

MODELS = ("max-r", "max-p", "max-d", "max-b", "max-s")


def load(scenario: str, file) -> farekern.Problem:
    return farekern.load(scenario, file)


def objectives(problem: farekern.Problem, tariff: str | None = None) -> list[float]:
    return [problem.solve(model, tariff=tariff).objective for model in MODELS]
