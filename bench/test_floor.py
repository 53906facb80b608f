"""How far the kernel runs, on one thread, from the least time that its arithmetic could take.

peak.py times one vector multiply-add, one division, and one operation of an even mix of multiplies
and adds. The floor is the number of vectors of cells, times the largest of: multiplies × the first,
divisions × the second, all operations × the third. Work done once per pair, and the call from
Python, count against the kernel.
"""

import ours
import peak
import pytest
from timing import Side

# A cell's multiplies, other operations and divisions, with two tickets.
BASIC, BENEFITS = (13, 14, 1), (53, 21, 3)
COUNTS = {False: BASIC, True: tuple(map(sum, zip(BASIC, BENEFITS, strict=True)))}


@pytest.mark.parametrize("benefit", [False, True], ids=["basic", "benefits"])
def test_floor(race, report, city, benefit):
    problem = ours.demo_problem(city(), threads=1)
    sides = {"kernel": ours.evaluations(ours.evaluator(problem), benefit, 20)}
    t = race(sides | {name: Side(loop, 20) for name, loop in peak.LOOPS.items()}, rounds=15)
    each = {name: t[name] / peak.OPERATIONS for name in peak.LOOPS}
    multiplies, others, divisions = COUNTS[benefit]
    needs = {"multiply-add": multiplies, "division": divisions, "mixed": multiplies + others}
    needs["mixed"] += divisions
    riders = ours.plain_arrays(problem)
    vectors = len(riders.rho) * len(riders.w) / ours.LANES
    floor = vectors * max(count * each[name] for name, count in needs.items())
    work = f"{'Kernel with benefits' if benefit else 'Basic kernel'}: time against its floor"
    report(work, t["kernel"] / floor, {"one thread": t["kernel"], "floor": floor} | each)
