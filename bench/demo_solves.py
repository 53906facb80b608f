"""Five solves of the demo's scenario. Public names only: the release runs it."""

import farekern

MODELS = ("max-r", "max-p", "max-d", "max-b", "max-s")


def load(scenario: str, file) -> farekern.Problem:
    return farekern.load(scenario, file)


def objectives(problem: farekern.Problem) -> list[float]:
    return [problem.solve(model).objective for model in MODELS]
