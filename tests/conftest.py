from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.helpers")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and agencies' files, which are not ours to distribute."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the reference cases and agencies' files are not beside this checkout")
    return folder


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    """Mark as slow the tests on agencies' files, and the later cases of `slow_but_first`."""
    seen = set()
    for item in items:
        later_case = item.function in seen and item.get_closest_marker("slow_but_first")
        if later_case or "shared" in item.fixturenames:
            item.add_marker("slow")
        seen.add(item.function)
