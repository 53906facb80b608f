"""The parts of the report that let a reader check it."""

from collections.abc import Sequence
from pathlib import Path

from farekern.analyses import audit
from farekern.reporting.appendix.tradeoffs import short_cuts
from farekern.reporting.parts import Part, PartMaker
from farekern.reporting.study import Study


def benefit(study: Study) -> Part:
    table = audit.benefit_measures(study.smooth, study.tariff)
    pairs = zip(table.column("model"), table.column("differ"), strict=True)
    parting = list(dict.fromkeys(model for model, differ in pairs if differ == "yes"))
    text = [
        "Riders' benefit has two measures. The log-sum is their expected gain. The paper's Lemma 2 "
        "overstates that gain, and so favours low fares.",
        *short_cuts(study),
    ]
    warning = (
        f"The two measures lead to different fares in {' and '.join(parting)}. "
        "Decide on the measure before you rely on those."
    )
    return Part(
        "Does the measure of benefit matter?",
        text,
        tables=[table],
        warnings=[warning] * bool(parting),
    )


def solver(study: Study) -> Part:
    tables = [audit.solver_status(study.solutions), audit.binding_constraints(study.solutions)]
    return Part("What did the solver find?", tables=tables)


def parts(files: Sequence[Path]) -> list[PartMaker]:
    def basis(study: Study) -> Part:
        problem = study.problem
        tables = [
            audit.inputs(problem, files),
            audit.baseline_fit(problem),
            audit.assumptions(problem),
        ]
        return Part("What does this rest on?", study.today.notes, tables=tables)

    return [benefit, solver, basis]
