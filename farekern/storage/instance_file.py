"""An instance as one HDF5 file. docs/reference/formats.md gives the layout."""

import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model import checks
from farekern.model.instance import Arcs, Instance, Lines, Pairs, Stops, Uncounted
from farekern.model.table import MAX_TEXT_BYTES
from farekern.storage.atomic import StrPath, replacing
from farekern.support.hdf5 import IF_IN_USE, open_hdf5

FORMAT = "farekern instance"
FORMAT_VERSION = 1
_PARTS: dict[str, Any] = {"stops": Stops, "arcs": Arcs, "lines": Lines, "pairs": Pairs}
_TEXT_COLUMNS = {"stops/id", "stops/name", "stops/zone", "lines/id", "lines/mode"}
_UNCOUNTED = ("origin", "destination", "start", "arcs")
_CHUNK_BYTES = 2**20


def write_instance(instance: Instance, path: StrPath, *, inputs: Iterable[StrPath] = ()) -> None:
    """Write `instance` to `path`, whole or not at all, unless that is one of `inputs`."""
    with replacing(path, inputs=inputs) as temporary:
        # HDF5 cannot close a file after a failed write, so it never gets to see the disk.
        image = io.BytesIO()
        # From this version of HDF5's own format on, its metadata has checksums too.
        with h5py.File(image, "w", libver=("v110", "v110")) as file:
            _write_content(file, instance)
        temporary.write_bytes(image.getbuffer())


def read_instance(path: StrPath) -> Instance:
    """Read and check an instance. Any file that cannot be trusted raises `InputError`."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise InputError(f"{path} is not a file. Name an instance file, such as city.h5.")
        Path(path).open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read the instance {path}: {error.strerror}.") from error
    if not h5py.is_hdf5(path):
        raise InputError(f"{path} is not an HDF5 file. Make an instance with 'farekern import'.")
    try:
        with open_hdf5(path) as file:
            _check_format(file, path)
            return _Reader(file, file.id.get_filesize()).instance()
    except _WrongFormatError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{path} is damaged or incomplete: {str(error).rstrip('.')}. "
            f"Copy it or import it again. {IF_IN_USE}"
        ) from error


class _WrongFormatError(InputError):
    """A sound file, but not one for this release."""


def _write_content(file: h5py.File, instance: Instance) -> None:
    file.attrs["format"] = np.bytes_(FORMAT)
    file.attrs["format_version"] = np.int64(FORMAT_VERSION)
    for part, kind in _PARTS.items():
        for column in _columns(kind):
            _write_column(file, f"{part}/{column}", getattr(getattr(instance, part), column))
    _write_attributes(file, "pairs", instance.pairs.attributes)
    _write_json(file, "about", dict(instance.about))
    # Earlier releases pass over this group and get the same totals, so the version stands.
    if len((kept := instance.uncounted).origin) or kept.is_routed or kept.options:
        for column in _UNCOUNTED:
            values = getattr(kept, column)
            narrowest = np.min_scalar_type(values.max(initial=0))
            _write_array(file, f"uncounted/{column}", values.astype(narrowest))
        _write_attributes(file, "uncounted", kept.columns)
        _write_json(file, "uncounted/options", kept.options)


def _write_attributes(file: h5py.File, part: str, attributes: Mapping[str, NDArray[Any]]) -> None:
    # Numbered, because a user's column name need not be a valid name in HDF5.
    for number, values in enumerate(attributes.values()):
        _write_column(file, f"{part}/attributes/{number}", values)
    _write_json(file, f"{part}/attribute_names", list(attributes))


def _columns(kind: Any) -> list[str]:
    return [column.name for column in fields(kind) if column.name != "attributes"]


def _write_column(file: h5py.File, name: str, values: NDArray[Any]) -> None:
    if values.dtype.kind == "U":
        labels, codes = np.unique(values, return_inverse=True)
        _write_json(file, f"{name}/labels", labels.tolist())
        _write_array(file, f"{name}/codes", codes.astype(np.min_scalar_type(len(labels))))
    else:
        _write_array(file, name, values.view(np.uint8) if values.dtype == np.bool_ else values)


def _write_json(file: h5py.File, name: str, value: object) -> None:
    # As bytes, because HDF5 keeps variable-length strings where no checksum covers them.
    _write_array(file, name, np.frombuffer(json.dumps(value).encode(), dtype=np.uint8))


def _write_array(file: h5py.File, name: str, values: NDArray[Any]) -> None:
    # Chunks of even size waste no space; an empty array needs room to grow to have one at all.
    size = max(1, len(values))
    chunk = -(-size // (1 + values.nbytes // _CHUNK_BYTES))
    file.create_dataset(
        name, data=values, chunks=(chunk,), maxshape=(size,), fletcher32=True, track_times=False
    )


def _check_format(file: h5py.File, path: StrPath) -> None:
    name, version = file.attrs.get("format"), file.attrs.get("format_version")
    if not isinstance(name, bytes) or name != FORMAT.encode():
        raise _WrongFormatError(
            f"{path} is an HDF5 file, but not a farekern instance. Make one with 'farekern import'."
        )
    if not isinstance(version, np.integer) or version < 1:
        raise InputError("it has no valid format version")
    if version > FORMAT_VERSION:
        raise _WrongFormatError(
            f"{path} has format version {version}, from a newer release of farekern; this one "
            f"reads up to version {FORMAT_VERSION}. Upgrade farekern."
        )


class _Reader:
    """Reads only what lies in the file itself, through h5py's quicker low-level interface."""

    def __init__(self, file: h5py.File, size: int) -> None:
        self.groups = {"": file.id}
        # Nothing is compressed, so the arrays together cannot be larger than the file.
        self.size = self.bytes_left = size

    def instance(self) -> Instance:
        parts: dict[str, dict[str, Any]] = {part: {} for part in _PARTS}
        for part, kind in _PARTS.items():
            for column in _columns(kind):
                name = f"{part}/{column}"
                parts[part][column] = self.text(name) if name in _TEXT_COLUMNS else self.array(name)
        parts["pairs"]["attributes"] = self.attributes("pairs")
        built = {part: kind(**parts[part]) for part, kind in _PARTS.items()}
        if self.groups[""].links.exists(b"uncounted"):
            built["uncounted"] = Uncounted(
                **{column: self.array(f"uncounted/{column}") for column in _UNCOUNTED},
                columns=self.attributes("uncounted"),
                options=self.json("uncounted/options", str),
            )
        return Instance(**built, about=self.json("about", dict))

    def attributes(self, part: str) -> dict[str, NDArray[Any]]:
        attributes = {}
        for number, label in enumerate(self.json(f"{part}/attribute_names", list)):
            name = f"{part}/attributes/{number}"
            is_text = isinstance(self.open(name), h5py.h5g.GroupID)
            attributes[label] = self.text(name) if is_text else self.array(name)
        return attributes

    def open(self, name: str) -> Any:
        folder, _, leaf = name.rpartition("/")
        if folder not in self.groups:
            self.groups[folder] = self.open(folder)
        group, key = self.groups[folder], leaf.encode()
        if not isinstance(group, h5py.h5g.GroupID) or not group.links.exists(key):
            raise InputError(f"{name} is missing")
        if group.links.get_info(key).type != h5py.h5l.TYPE_HARD:
            raise InputError(f"{name} is a link to data elsewhere")
        return h5py.h5o.open(group, key)

    def array(self, name: str) -> NDArray[Any]:
        dataset = self.open(name)
        if not isinstance(dataset, h5py.h5d.DatasetID):
            raise InputError(f"{name} is not a dataset")
        storage = dataset.get_create_plist()
        if storage.get_layout() == h5py.h5d.VIRTUAL or storage.get_external_count():
            raise InputError(f"{name} keeps its data in another file")
        filters = [storage.get_filter(at)[0] for at in range(storage.get_nfilters())]
        if filters != [h5py.h5z.FILTER_FLETCHER32]:
            raise InputError(f"{name} must have a checksum and no other filter")
        shape, dtype = dataset.shape, dataset.dtype
        if len(shape) != 1 or dtype.kind not in "iuf":
            raise InputError(f"{name} is not a flat array of numbers")
        declared = shape[0] * dtype.itemsize
        self.bytes_left -= declared
        # A chunk that was never written would be read as zeros.
        if self.bytes_left < 0 or dataset.get_storage_size() < declared:
            raise InputError(f"{name} declares {declared:,} bytes, more than the file holds")
        if storage.get_chunk()[0] * dtype.itemsize > self.size:
            raise InputError(f"{name} declares a chunk that is larger than the file")
        values = np.empty(shape, dtype)
        try:
            dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
        except OSError as error:
            raise InputError(f"{name} fails its checksum") from error
        return values

    def json(self, name: str, kind: type) -> Any:
        value = json.loads(self.array(name).tobytes())
        if not isinstance(value, kind):
            raise InputError(f"{name} is not a JSON {kind.__name__}")
        return value

    def text(self, name: str) -> NDArray[np.str_]:
        labels = self.json(f"{name}/labels", list)
        codes = checks.indices(name, self.array(f"{name}/codes"), None, below=len(labels))
        if set(map(type, labels)) - {str}:
            raise InputError(f"{name} has a label that is not text")
        if 4 * max(map(len, labels), default=0) * max(len(labels), len(codes)) > MAX_TEXT_BYTES:
            raise InputError(f"{name} declares more than {MAX_TEXT_BYTES:,} bytes of text")
        return np.array(labels, dtype=np.str_)[codes]
