"""The wheel holds every file of the source, and caches its kernels only where that is safe."""

import configparser
import os
import tempfile

import pytest

from farekern_kernels import jit
from tests.helpers.folders import ROOT

posix = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs owners and modes")


def test_every_package_and_data_file_is_in_the_map():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg", encoding="utf-8")
    roots = dict(line.split(" = ") for line in config["options"]["package_dir"].strip().split("\n"))
    shipped = set()
    for package in config["options"]["packages"].split():
        folder = ROOT / roots.get(package, package.replace(".", "/"))
        data = config["options.package_data"].get(package, "").replace(",", " ").split()
        for pattern in ["*.py", *data]:
            found = set(folder.glob(pattern))
            assert found, f"{package} has no {pattern}"
            shipped |= found
    present = {
        path
        for folder in roots.values()
        for path in (ROOT / folder).rglob("[!.]*")
        if path.is_file() and "__pycache__" not in path.parts and path.suffix != ".h5"
    }
    assert present - shipped == set()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return jit.private_folder()


@posix
def test_the_last_resort_cache_is_private_and_reused(folder, tmp_path):
    assert (folder.parent, folder.stat().st_mode & 0o777) == (tmp_path, 0o700)
    tmp_path.chmod(0o1777)
    assert jit.private_folder() == folder


@posix
@pytest.mark.parametrize("fault", ["open", "link", "foreign", "replaceable"])
def test_a_cache_that_others_could_write_is_refused(folder, fault, monkeypatch):
    if fault == "open":
        folder.chmod(0o770)
    elif fault == "link":
        folder.symlink_to(folder.rename(folder.with_name("elsewhere")))
    elif fault == "foreign":
        other = os.geteuid() + 1
        monkeypatch.setattr(os, "geteuid", lambda: other)
    else:
        folder.parent.chmod(0o777)
    with pytest.raises(PermissionError, match="not private"):
        jit.private_folder()
