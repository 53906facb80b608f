"""The paper's own formulation, under SciPy's SLSQP and under IPOPT. No code is farekern's.

The variables are the fares and the lines' frequencies, and each loaded arc has a row. Variables,
rows and objectives are scaled to about 1 at today's fares. There is no subsidy.

Jacobians are analytic, from one evaluation a point by the faster of NumPy and JAX. Each solver
makes one start, from today's fares. Building the matrices is not timed, and max-r skips the cost.
"""

from typing import NamedTuple

import casadi
import numpy as np
from rival_numpy import Floats
from scipy.optimize import minimize
from scipy.sparse import csc_matrix, csr_array

# Each objective's weights on demand, revenue, benefit and cost.
OBJECTIVES = {
    "max-r": (0, 1, 0, 0),
    "max-p": (0, 1, 0, -1),
    "max-d": (1, 0, 0, 0),
    "max-b": (0, 0, 1, 0),
    "max-s": (0, 1, 1, -1),
}
BUDGETED = ("max-d", "max-b")
# The demo's rules, as rows that may not be negative: one zone <= two zones <= twice one zone.
RULES = np.kron(np.eye(2), [[-1.0, 1], [2, -1]])
MOST_ITERATIONS = 200


class Network(NamedTuple):
    paths: csr_array  # (arcs, pairs)
    places: Floats  # (arcs, lines) offered by one run a day
    costs: Floats  # (lines,) of one run a day


def network_of(instance, days: float = 30) -> Network:
    def incidence(part):
        shape = (len(part.start) - 1, len(instance.arcs.km))
        return csr_array((np.ones(len(part.arcs)), part.arcs, part.start), shape).T.tocsr()

    lines, paths, passes = instance.lines, incidence(instance.pairs), incidence(instance.lines)
    loaded = (paths.sum(axis=1) > 0) & ~instance.arcs.walk
    costs = days * lines.cost_per_km * (instance.arcs.km @ passes)
    return Network(paths[loaded], passes[loaded].toarray() * lines.capacity, costs)


def formulate(model: str, today: Floats, network: Network, listed: Floats, rules: Floats):
    """Return `start`, `mix` and `linear`, given the measures at the listed fares.

    Minimise row 0 of `mix @ measures(fares) + linear @ v`; no other row may be negative.
    `v` is the fares, then the frequencies. The measures are the totals, then the arcs' loads.
    """
    weights, fares = np.array(OBJECTIVES[model], float), len(listed)
    totals = 2 + bool(weights[2])
    loads = today[totals:]
    places, costs, frequencies = np.zeros((0, 0)), np.zeros(0), np.zeros(0)
    if len(loads):
        needed = loads / network.places.sum(axis=1)
        frequencies = np.where(network.places > 0, needed[:, None], 0).max(axis=0)
        unit = frequencies.mean()
        places, costs = network.places * unit, network.costs * unit
        frequencies /= unit
    start = np.r_[np.ones(fares), frequencies]

    def row(weights):
        size = abs(weights[:totals]) @ today[:totals]
        on_measures = np.r_[weights[:totals], np.zeros(len(loads))]
        return np.r_[on_measures, np.zeros(fares), weights[3] * costs] / size

    ruled = np.zeros((len(rules), len(today) + len(start)))
    ruled[:, len(today) :][:, :fares] = rules * listed
    ruled /= abs(ruled).max(axis=1, keepdims=True)
    arcs = np.hstack(
        [-np.eye(len(today))[totals:], np.zeros((len(loads), fares)), places]
    ) / places.sum(axis=1, keepdims=True)
    budget = [row(np.array([0, 1.0, 0, -1]))] * (model in BUDGETED)
    rows = np.vstack([-row(weights), *budget, ruled, arcs])
    return start, csr_array(rows[:, : len(today)]), rows[:, len(today) :].copy()


class Formulation:
    """`formulate`'s rows for the demo's few fares, with dense slopes."""

    def __init__(self, model: str, evaluate, network: Network, listed: Floats) -> None:
        self.evaluate, self.listed, self.fares = evaluate, listed, len(listed)
        self.benefit = bool(OBJECTIVES[model][2])
        self.paths = None if model == "max-r" else network.paths  # revenue needs no service
        self.forget()
        today = self.measures(np.ones(self.fares))[:, 0]
        self.start, self.mix, self.linear = formulate(model, today, network, listed, RULES)

    def forget(self) -> None:
        self.evaluations, self._at = 0, None

    def measures(self, scaled_fares: Floats) -> Floats:
        """Return a row for each measure: its value, then its slopes. A point is evaluated once."""
        if scaled_fares.tobytes() != self._at:
            self._at, fares = scaled_fares.tobytes(), scaled_fares * self.listed
            if self.paths is None:
                found = self.evaluate(fares, self.benefit)
            else:
                totals, pairs = self.evaluate(fares, self.benefit, True)
                found = np.vstack([totals, self.paths @ pairs])
            self._found = found * np.r_[1, self.listed]
            self.evaluations += 1
        return self._found

    def values(self, v: Floats) -> Floats:
        return self.mix @ self.measures(v[: self.fares])[:, 0] + self.linear @ v

    def jacobian(self, v: Floats) -> Floats:
        slopes = self.linear.copy()
        slopes[:, : self.fares] += self.mix @ self.measures(v[: self.fares])[:, 1:]
        return slopes


def slsqp(form: Formulation):
    """Return a call that solves the formulation and gives its fares."""
    rows = {
        "type": "ineq",
        "fun": lambda v: form.values(v)[1:],
        "jac": lambda v: form.jacobian(v)[1:],
    }

    def solve() -> Floats:
        form.forget()
        found = minimize(
            lambda v: form.values(v)[0],
            form.start,
            jac=lambda v: form.jacobian(v)[0],
            method="SLSQP",
            bounds=[(0, None)] * len(form.start),
            constraints=rows,
            options={"ftol": 1e-9, "maxiter": MOST_ITERATIONS},
        )
        return found.x[: form.fares] * form.listed

    return solve


class Callback(casadi.Callback):
    """A Python function from its inputs' nonzeros to its outputs', exchanged through buffers."""

    def __init__(self, name, function, inputs, outputs, jacobian=None) -> None:
        super().__init__()
        self.function, self.inputs, self.outputs, self.slopes = function, inputs, outputs, jacobian
        self.construct(name, {})

    def get_n_in(self):
        return len(self.inputs)

    def get_n_out(self):
        return len(self.outputs)

    def get_sparsity_in(self, i):
        return self.inputs[i]

    def get_sparsity_out(self, i):
        return self.outputs[i]

    def has_eval_buffer(self):
        return True

    def eval_buffer(self, arguments, results):
        given = (np.frombuffer(argument) for argument in arguments if argument)
        for result, found in zip(results, self.function(*given), strict=True):
            if result:
                np.frombuffer(result)[:] = np.ravel(found, "F")
        return 0

    def has_jacobian(self):
        return self.slopes is not None

    def get_jacobian(self, name, input_names, output_names, options):
        (variables,), (output,) = self.inputs, self.outputs
        inputs = [variables, casadi.Sparsity(*output.shape)]
        outputs = [casadi.Sparsity.dense(output.size1(), variables.size1())]
        self.kept_alive = Callback(name, self.slopes, inputs, outputs)
        return self.kept_alive


def ipopt(form: Formulation):
    """Like `slsqp`. The rows are sparse, and the quasi-Newton Hessian covers only the fares."""
    measures = Callback(
        "measures",
        lambda x: [form.measures(x)[:, 0]],
        [casadi.Sparsity.dense(form.fares)],
        [casadi.Sparsity.dense(form.mix.shape[1])],
        lambda x: [form.measures(x)[:, 1:]],
    )
    v = casadi.MX.sym("v", len(form.start))
    mix, linear = (casadi.DM(csc_matrix(matrix)) for matrix in (form.mix, form.linear))
    rows = mix @ measures(v[: form.fares]) + linear @ v
    settings = {
        "hessian_approximation": "limited-memory",
        "limited_memory_max_history": 30,  # with 10, max-p stalls on its ridge
        "obj_scaling_factor": 100,  # the best of the settings tried
        "mu_strategy": "adaptive",
        "tol": 1e-8,
        "bound_relax_factor": 0,
        "max_iter": MOST_ITERATIONS,
        "print_level": 0,
        "sb": "yes",
    }
    options = {"ipopt": settings, "print_time": False, "pass_nonlinear_variables": True}
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": v, "f": rows[0], "g": rows[1:]}, options)

    def solve(kept_alive=measures) -> Floats:
        form.forget()
        found = solver(x0=form.start, lbx=0, lbg=0, ubg=np.inf)
        return found["x"].full()[: form.fares, 0] * form.listed

    return solve
