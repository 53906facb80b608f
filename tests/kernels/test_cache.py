"""Kernels are right whatever their cache holds, and cached whatever Numba's private names are."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

from farekern_kernels import cache

SOURCE = """
from farekern_kernels.jit import kernel

@kernel
def twice(x):
    return x + x
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path / "doubling.py"
    sys.modules.pop("doubling", None)


def compiles():
    """Check a fresh copy of the kernel on two signatures, and count those it had to compile."""
    sys.modules.pop("doubling", None)
    from doubling import twice

    assert [repr(twice(x)) for x in (2, 0.75)] == ["4", "1.5"]
    return twice.stats.cache_misses.total()


def in_new_process(source, code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", f"import sys; from doubling import twice; {code}"],
        cwd=source.parent,
        env=os.environ | {"NUMBA_CACHE_DIR": str(source.parent)} | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def swap_code(source):
    one, other = source.parent.rglob("*.nbc")
    content = one.read_bytes()
    one.write_bytes(other.read_bytes())
    other.write_bytes(content)


def test_the_code_of_another_signature_is_compiled_anew(source):
    assert [compiles(), compiles()] == [2, 0]
    swap_code(source)
    assert [compiles(), compiles()] == [2, 0]


@pytest.mark.slow
def test_the_code_of_another_processor_is_compiled_anew_and_loads_without_the_compiler(source):
    code = "print(twice(0.75), len(twice.stats.cache_misses), 'numba.np.linalg' in sys.modules)"
    compiled, loaded = ["1.5", "1", "True"], ["1.5", "0", "False"]
    assert in_new_process(source, code) == compiled
    assert in_new_process(source, code, NUMBA_CPU_NAME="generic") == compiled
    swap_code(source)
    assert [in_new_process(source, code) for _ in range(2)] == [compiled, loaded]


def test_the_code_of_another_numba_is_compiled_anew(source, monkeypatch):
    compiles()
    monkeypatch.setattr(numba, "__version__", "9.9")
    with monkeypatch.context() as full:  # the new index is written, and the old code stays
        full.setattr(caching.IndexDataCacheFile, "_save_data", lambda *_: os.write(-1, b""))
        assert compiles() == 2
    assert [compiles(), compiles()] == [2, 0]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_file_that_is_cut_short_is_replaced(source, pattern, kept):
    compiles()
    for path in source.parent.rglob(pattern):
        os.truncate(path, kept)
    assert [compiles(), compiles()] == [2, 0]


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("_load_overload", "_fetch"),
        ("_cache_file", "_files"),
        ("_index_key", "_key"),
        ("._impl", "._inside"),
        ("rebuild(", "restore("),
        ("check_cachable", "may_cache"),
        ("load(self, key)", "load(self, key, mode)"),
    ],
)
def test_kernels_are_cached_when_numbas_cache_changes_inside(source, monkeypatch, old, new):
    text = Path(caching.__file__).read_text(encoding="utf-8")
    assert old in text
    text = text.replace(old, new)
    for elsewhere, name in (("._inside_class", "._impl_class"), ("._restore(", "._rebuild(")):
        text = text.replace(elsewhere, name)
    if "mode" in new:
        text = text.replace("file.load(key)", "file.load(key, 0)")
    names = {"__name__": caching.__name__}
    exec(text, names)
    monkeypatch.setattr(caching, "FunctionCache", names["FunctionCache"])
    monkeypatch.delitem(sys.modules, cache.__name__)
    # A change that shows only on loading costs one more compile.
    assert [compiles(), compiles(), compiles()] == [2, 2 * (new == "restore("), 0]


@pytest.mark.parametrize("fault", ["no module", "no class", "other arguments", "other attribute"])
def test_kernels_are_cached_when_our_cache_cannot_be_made(source, monkeypatch, fault):
    monkeypatch.delitem(sys.modules, cache.__name__)
    if fault == "no module":
        monkeypatch.setitem(sys.modules, "numba.core.caching", None)
    elif fault == "no class":
        monkeypatch.delattr(caching, "FunctionCache")
    elif fault == "other arguments":
        monkeypatch.setattr(caching, "FunctionCache", type("Other", (), {}))
    else:

        def keep(dispatcher, given):
            if type(given).__module__ == caching.__name__:
                dispatcher.own_cache = given

        deaf = property(lambda self: getattr(self, "own_cache", caching.NullCache()), keep)
        monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "_cache", deaf, raising=False)
    assert [compiles(), compiles()] == [2, 0]


def test_kernels_run_when_no_cache_can_be_made(source, monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    monkeypatch.setattr("tempfile.tempdir", str(source.parent))
    assert [compiles(), compiles()] == [2, 2]


def test_the_private_folder_is_the_last_resort(source, monkeypatch):
    monkeypatch.setattr(
        caching.CacheImpl, "_locator_classes", [caching.CacheImpl._locator_classes[0]]
    )
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr("tempfile.tempdir", str(source.parent))
    assert [compiles(), compiles()] == [2, 0]
    assert len(list(source.parent.glob("farekern-kernels-*/*/*.nbc"))) == 2
