"""The loops over cells use the processor's widest vectors, and call no `exp` or `log`."""

import math
import platform
import re

import numba
import numpy as np
import pytest
from llvmlite import binding
from numba import njit, typeof

import farekern
from farekern.problem import engine_of
from farekern_kernels import (
    affine,
    calibration,
    choice,
    moments,
    pair_demand,
    simd,
    tabulate,
    tabulated,
)
from farekern_kernels.layout import Grid, Members, Partials
from tests.helpers.cities import demo_scenario, small_city

if platform.machine().lower() not in ("x86_64", "amd64"):
    pytest.skip("the check reads x86 assembly", allow_module_level=True)
if numba.config.CPU_NAME or numba.config.CPU_FEATURES is not None or not numba.config.ENABLE_AVX:
    pytest.skip("Numba is told not to compile for this processor", allow_module_level=True)

# Asked of the processor, so that a wrong `simd.LANES` is noticed too.
FEATURES = binding.get_host_cpu_features()
REGISTER = "zmm" if FEATURES.get("avx512f") else "ymm" if FEATURES.get("avx") else "xmm"

ARITHMETIC = re.compile(r"v?(div|fn?m(?:add|sub))\d*([sp])d\s")
LIBRARY = re.compile(r"\b_*(?:svml_|numba_)?(?:exp|log|pow)(?:2|4|8|10|1p|m1)?(?:_ha)?\b")


def blocks_in_loops(assembly):
    """Return the instructions of each basic block that control can come back to."""
    blocks, labels = [[]], {}
    for line in (line.partition("#")[0].strip() for line in assembly.splitlines()):
        if line.endswith(":"):
            labels[line[:-1]] = len(blocks)
            blocks.append([])
        elif line and not line.startswith("."):
            blocks[-1].append(line)
            if line.startswith(("j", "ret")):
                blocks.append([])

    def successors(at):
        name, *operands = blocks[at][-1].split() if blocks[at] else [""]
        if name.startswith("j") and operands[0] in labels:
            yield labels[operands[0]]
        if not name.startswith(("jmp", "ret")) and at + 1 < len(blocks):
            yield at + 1

    def repeats(start):
        seen, waiting = set(), {start}
        while waiting and start not in seen:
            waiting = {after for at in waiting for after in successors(at)} - seen
            seen |= waiting
        return start in seen

    return [block for at, block in enumerate(blocks) if repeats(at)]


def faults(function, *arguments, divides=True):
    """Compile a function for these arguments, and say what is wrong with its loops."""
    signature = tuple(a if isinstance(a, numba.types.Type) else typeof(a) for a in arguments)
    # A copy, so that the check does not depend on what other tests have compiled.
    options = {key: value for key, value in function.targetoptions.items() if key != "nopython"}
    copy = njit(**options)(function.py_func)
    copy.compile(signature)
    assembly = copy.inspect_asm(signature)
    # Numba calls through a register, which it may load before the loop.
    found = {"library call"} if LIBRARY.search(assembly) else set()
    packed = set()
    for block in blocks_in_loops(assembly):
        matches = [match for match in map(ARITHMETIC.match, block) if match]
        for match in matches:
            kind = "division" if match[1] == "div" else "multiply-add"
            if match[2] == "s":
                found.add(f"scalar {kind}")
            elif REGISTER not in match.string:
                found.add(f"narrow {kind}")
            else:
                packed.add(kind)
    wanted = ["division"] * divides + ["multiply-add"] * bool(FEATURES.get("fma"))
    return found | {f"no packed {kind}" for kind in wanted if kind not in packed}


TABLE = np.zeros((2, 2))


@pytest.fixture(scope="module")
def group():
    return engine_of(farekern.load(demo_scenario(), small_city(), threads=1)).market().groups[0]


@pytest.mark.parametrize(("tickets", "nest"), [(1, None), (2, None), (2, 0.5)])
def test_affine_kernel(group, tickets, nest):
    out = Partials(TABLE, TABLE, TABLE, np.zeros((1, 1, 1)), np.zeros(1, np.bool_), TABLE)
    arguments = ((0,) * tickets, nest, group.riders, True, 0, 0, *[TABLE] * 4, out)
    assert not faults(affine._totals, *arguments)


def test_general_kernel(group):
    program, riders = group.pricing.program, group.riders
    assert not faults(choice.choose_tickets, program, riders, choice.Choice(*[TABLE] * 4))
    assert not faults(moments.row_moments, riders, 0, True, TABLE, TABLE)
    assert not faults(moments.slopes, riders, 0, 0, True, TABLE, TABLE, divides=False)


def test_tables(group):
    members = Members(TABLE, np.zeros(1, np.int32))
    grid, z = Grid(TABLE, np.zeros(1, np.int64), 1, 1), simd._WIDE_VECTOR
    places = (TABLE, TABLE, TABLE.view(np.uint32))
    assert not faults(tabulate._fill_bins, members, grid, 0, 0, *places, divides=False)
    assert not faults(tabulate._spread_bins, TABLE, 0, 0, TABLE, divides=False)
    assert not faults(tabulated._sum_shares, 0, 0, z, TABLE, 0, TABLE, TABLE)
    assert not faults(tabulated._sum_benefits, 0, 0, z, TABLE, 0, TABLE)
    assert not faults(pair_demand._add_rows, TABLE, 0, TABLE, TABLE, TABLE)


def test_calibration():
    assert not faults(calibration._find_shift, simd._VECTOR, TABLE, TABLE)


def test_a_scalar_loop_is_noticed():
    @njit(error_model="numpy")
    def shares(utilities):
        total = 0.0
        for utility in utilities:
            total = 1.0 / (total + math.exp(utility))
        return total

    assert faults(shares, np.zeros(1)) >= {"scalar division", "library call", "no packed division"}


@pytest.mark.skipif(REGISTER == "xmm", reason="this processor has only one width")
def test_a_narrower_vector_than_expected_is_noticed(group, monkeypatch):
    monkeypatch.setitem(globals(), "REGISTER", "wider")
    assert "narrow division" in faults(affine._benefit_cells, False, TABLE)
