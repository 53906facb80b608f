"""The paper's formulation for a table of fares, under IPOPT with exact, sparse derivatives.

MUMPS is tuned for it. It uses the BLAS in CasADi's wheel, which may be built for an older
processor.
"""

import casadi
import numpy as np
from rival_numpy import City, Floats
from rival_solvers import MOST_ITERATIONS, OBJECTIVES, Callback, Network, formulate
from rival_table import Table
from scipy.sparse import csc_array, csr_array

MU_STRATEGIES = ("monotone", "adaptive")  # each wins on some models
SETTINGS = {  # the fastest of those tried that come within 1e-6 of an optimum
    "obj_scaling_factor": 1000,
    "tol": 1e-6,
    "constr_viol_tol": 1e-7,
    "bound_relax_factor": 0,
    "fast_step_computation": "yes",
    "min_refinement_steps": 0,
    "mumps_pivot_order": 6,  # QAMD, for nearly dense rows
    "mumps_pivtol": 1e-10,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "max_iter": MOST_ITERATIONS,
    "print_level": 0,
    "sb": "yes",
}


class SparseFormulation:
    """`formulate`'s rows without rules. Matrices are their nonzeros, column by column."""

    def __init__(
        self, model: str, city: City, tickets: list[str], network: Network, listed: Floats
    ) -> None:
        self.table = table = Table(city, tickets, benefit=bool(OBJECTIVES[model][2]))
        self.listed, self.fares, (bands, places) = listed, len(listed), table.pair.shape
        paths = network.paths[: 0 if model == "max-r" else None]  # revenue needs no service
        paths = csr_array(paths[:, table.pair.ravel()] * (table.rho.ravel() > 0))
        totals, demand = table.move(listed)
        today, no_rules = np.r_[totals, paths @ demand.ravel()], np.zeros((0, self.fares))
        self.start, mix, linear = formulate(model, today, network, listed, no_rules)
        self.on_totals, self.linear = mix[:, : len(totals)].toarray(), csr_array(linear)
        self.on_places = csr_array(mix[:, len(totals) :] @ paths)
        self.on_places.eliminate_zeros()

        # The Jacobian's nonzeros are a fixed linear map of the table's slopes and a final 1.
        row, total = (part[:, None] for part in np.nonzero(self.on_totals[1:]))
        line_row, line = np.nonzero(linear[1:])
        ticket, fare = np.arange(len(tickets))[:, None], np.arange(self.fares)
        arcs, first = self.on_places.tocoo(), len(totals) * self.fares
        paid, one = ticket * bands + arcs.col // places, first + demand.size * len(tickets)
        by_place = first + arcs.col * len(tickets) + ticket
        terms = [  # each: the row, the column, which slope, and its factor
            (row, fare, total * self.fares + fare, self.on_totals[1 + row, total] * listed),
            (arcs.row - 1, paid, by_place, arcs.data * listed[paid]),
            (line_row, line, one, linear[1 + line_row, line]),
        ]
        flat = ([part.ravel() for part in np.broadcast_arrays(*term)] for term in terms)
        rows, columns, slopes, factors = map(np.concatenate, zip(*flat, strict=True))
        shape = (len(linear) - 1, len(self.start))
        self.jacobian_pattern, nonzero = _pattern(rows, columns, shape)
        self.chain = csr_array((factors, (nonzero, slopes)), (self.jacobian_pattern.nnz(), one + 1))
        self.cost_slopes = linear[0, self.fares :]

        self.upper = np.triu_indices(len(tickets))
        rows, columns = ((part[:, None] * bands + np.arange(bands)).ravel() for part in self.upper)
        self.hessian_pattern, nonzero = _pattern(rows, columns, (len(self.start),) * 2)
        self.hessian_order, self.hessian_scale = np.argsort(nonzero), listed[rows] * listed[columns]
        self.forget()

    def forget(self) -> None:
        self.evaluations, self._at = 0, None

    def values(self, v: Floats) -> Floats:
        """Return every row, the objective first. A point is evaluated once."""
        if v.tobytes() != self._at:
            totals, demand = self.table.move(v[: self.fares] * self.listed)
            self._values = self.on_totals @ totals + self.on_places @ demand.ravel()
            self._values += self.linear @ v
            self._at, self._slopes = v.tobytes(), None
            self.evaluations += 1
        return self._values

    def _table_slopes(self, v: Floats) -> tuple[Floats, Floats]:
        self.values(v)
        self._slopes = self._slopes or self.table.slopes()
        return self._slopes

    def gradient(self, v: Floats) -> Floats:
        return np.r_[self.on_totals[0] @ self._table_slopes(v)[0] * self.listed, self.cost_slopes]

    def jacobian(self, v: Floats) -> Floats:
        """Return that of the rows below the objective."""
        return self.chain @ np.concatenate([*self._table_slopes(v), 1], axis=None)

    def hessian(self, v: Floats, multipliers: Floats) -> Floats:
        """Return the upper triangle for a weighted sum of every row."""
        self.values(v)
        on_places = (multipliers @ self.on_places).reshape(self.table.pair.shape)
        blocks = self.table.hessian(multipliers @ self.on_totals, on_places)
        return (blocks[self.upper].ravel() * self.hessian_scale)[self.hessian_order]


def _pattern(rows, columns, shape) -> tuple[casadi.Sparsity, np.ndarray]:
    """Return the pattern of these entries, and which of its nonzeros each one is."""
    _, first, nonzero = np.unique(columns * shape[0] + rows, return_index=True, return_inverse=True)
    matrix = csc_array((np.ones(len(first)), (rows[first], columns[first])), shape)
    return casadi.Sparsity(*shape, matrix.indptr.tolist(), matrix.indices.tolist()), nonzero


def exact_ipopt(form: SparseFormulation, max_rise: float, mu_strategy: str):
    """Return a call that solves the formulation and gives its fares."""
    one, rows, variables = map(casadi.Sparsity.dense, (1, *form.jacobian_pattern.shape))
    point = [variables, casadi.Sparsity.dense(0)]  # there are no parameters

    def values(v):
        return np.split(form.values(v), [1])

    def hessian(v, *multipliers):
        return [form.hessian(v, np.concatenate(multipliers))]

    parts = {
        "grad_f": (lambda v: (values(v)[0], form.gradient(v)), point, [one, variables]),
        "jac_g": (lambda v: (values(v)[1], form.jacobian(v)), point, [rows, form.jacobian_pattern]),
        "hess_lag": (hessian, [*point, one, rows], [form.hessian_pattern]),
    }
    derivatives = {name: Callback(name, *part) for name, part in parts.items()}
    programme = Callback("values", values, [variables], [one, rows])
    v = casadi.MX.sym("v", len(form.start))
    objective, constraints = programme(v)
    settings = SETTINGS | {"mu_strategy": mu_strategy}
    options = {"ipopt": settings, "print_time": False, "no_nlp_grad": True, "calc_lam_p": False}
    nlp = {"x": v, "f": objective, "g": constraints}
    solver = casadi.nlpsol("ipopt", "ipopt", nlp, options | derivatives)
    highest = np.where(np.arange(len(form.start)) < form.fares, 1 + max_rise, np.inf)
    given = {"x0": casadi.DM(form.start), "ubx": casadi.DM(highest)}

    def solve(kept_alive=(programme, derivatives)) -> Floats:
        form.forget()
        found = solver(**given, lbx=0, lbg=0, ubg=np.inf)
        return found["x"].full()[: form.fares, 0] * form.listed

    return solve
