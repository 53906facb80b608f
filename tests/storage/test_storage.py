"""Instance files, and writing whole or not at all."""

import errno
import os
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest

from farekern.errors import InputError, OutputError
from farekern.model.build import build_instance
from farekern.model.instance import Pairs
from farekern.storage.atomic import replacing
from farekern.storage.instance_file import read_instance, write_instance


@pytest.fixture
def city():
    return build_instance(
        {"stop": ["007", "Café"], "name": ["東京", ""], "lat": [52.5, None]},
        {"from": ["007"], "to": ["Café"], "km": [1.5], "minutes": [4]},
        {"line": ["L"], "stops": ["007 > Café"], "capacity": [50], "cost_per_km": [2]},
        {
            "origin": ["007", "Café"],
            "destination": ["Café", "007"],
            "transit": [3, 4],
            "a/b": ["inner", "Süd"],
            "fare": [2.5, None],
        },
        about={"currency": "€"},
    )


@pytest.fixture
def stored(city, tmp_path):
    write_instance(city, tmp_path / "city.h5")
    return tmp_path / "city.h5"


def test_an_instance_comes_back_whole(city, stored):
    again = read_instance(stored)
    assert again.digest == city.digest
    assert again.pairs.attributes["a/b"].tolist() == ["inner", "Süd"]
    assert again.about == {"currency": "€"}


def test_a_network_without_pairs_comes_back(city, stored):
    network = replace(city, pairs=Pairs(*[[]] * 8, start=[0], arcs=[], attributes={}))
    write_instance(network, stored)
    assert read_instance(stored).digest == network.digest


def test_damage_is_refused_or_harmless(city, stored):
    sound = stored.read_bytes()
    refused = 0
    for at in np.random.default_rng(0).integers(len(sound), size=150):
        stored.write_bytes(sound[:at] + bytes([sound[at] ^ 0x10]) + sound[at + 1 :])
        try:
            assert read_instance(stored).digest == city.digest
        except InputError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(stored, share):
    stored.write_bytes(stored.read_bytes()[: int(share * stored.stat().st_size)])
    with pytest.raises(InputError, match=r"damaged or incomplete|not an HDF5"):
        read_instance(stored)


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [("format_version", 2, "newer release"), ("format", [1, 2], "not a farekern instance")],
)
def test_other_formats_are_refused(stored, attribute, value, message):
    with h5py.File(stored, "r+") as file:
        file.attrs[attribute] = value
    with pytest.raises(InputError, match=message):
        read_instance(stored)


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (None, "is missing"),
        ("link", "link to data elsewhere"),
        ("virtual", "in another file"),
        ({"shape": (2,), "dtype": "i4", "external": "other.bin"}, "in another file"),
        ({"data": [0, 1]}, "must have a checksum"),
        ({"shape": (10**12,), "dtype": "i4", "fletcher32": True}, "more than the file holds"),
        ({"shape": (2,), "dtype": "i4", "fletcher32": True}, "more than the file holds"),
        ({"data": [0, 2], "fletcher32": True}, r"pairs.arcs\[1\] is 2"),
    ],
)
def test_an_unsound_dataset_is_refused(stored, dataset, message):
    with h5py.File(stored, "r+") as file:
        del file["pairs/arcs"]
        if dataset == "link":
            file["pairs/arcs"] = h5py.ExternalLink("other.h5", "arcs")
        elif dataset == "virtual":
            layout = h5py.VirtualLayout((2,), "i4")
            layout[:] = h5py.VirtualSource("other.h5", "arcs", shape=(2,))
            file.create_virtual_dataset("pairs/arcs", layout)
        elif dataset:
            file.create_dataset("pairs/arcs", **dataset)
    with pytest.raises(InputError, match=message):
        read_instance(stored)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.h5: No such file"):
        read_instance(tmp_path / "none.h5")
    with pytest.raises(InputError, match="is not a file"):
        read_instance(tmp_path)


def test_reading_does_not_import_scipy():
    code = "import sys, farekern.storage.instance_file; print('scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("failure", "raised", "message"),
    [
        (OSError(errno.ENOSPC, "full"), OutputError, "the disk is full"),
        (OSError(errno.EACCES, "denied"), OutputError, "read-only"),
        (KeyboardInterrupt("stop"), KeyboardInterrupt, "stop"),
    ],
)
def test_a_failed_write_leaves_the_old_file(stored, failure, raised, message):
    def write():
        with replacing(stored) as temporary:
            temporary.write_text("half")
            raise failure

    before = stored.read_bytes()
    with pytest.raises(raised, match=message):
        write()
    assert stored.read_bytes() == before
    assert list(stored.parent.iterdir()) == [stored]


def test_bad_targets_are_refused(city, stored, monkeypatch):
    monkeypatch.chdir(stored.parent)
    with pytest.raises(InputError, match="is an input"):
        write_instance(city, "city.h5", inputs=["absent.csv", stored])
    with pytest.raises(OutputError, match="nowhere does not exist"):
        write_instance(city, "nowhere/city.h5")
    with pytest.raises(OutputError, match="it is a folder"):
        write_instance(city, ".")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_permissions_are_ordinary_and_then_kept(city, stored):
    plain = stored.with_name("plain")
    plain.write_text("")
    assert stored.stat().st_mode == plain.stat().st_mode
    stored.chmod(0o640)
    write_instance(city, stored)
    assert stored.stat().st_mode & 0o777 == 0o640
