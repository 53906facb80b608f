"""The way in. It imports the readers only for a scenario that needs them, as they take time."""

from pathlib import Path
from typing import Any

from farekern.errors import located
from farekern.model.attributes import Attributes
from farekern.model.instance import Instance
from farekern.model.own_attributes import AttributeFiles, tables_by_content
from farekern.model.settings import Settings


def read_attribute_files(settings: Settings, folder: Path, known: AttributeFiles) -> AttributeFiles:
    """Return the `known` files, and any others that the scenario names."""
    files = dict(known)
    for name, table in settings.attributes.items():
        for kind, given in (file for file in table.files if file not in files):
            from farekern.importers.attributes.files import read_attribute_file

            with located(f"attributes.{name}.{kind}"):
                files[kind, given] = read_attribute_file(folder / given, kind)
    return files


def attributes_of(instance: Instance, settings: Settings, files: AttributeFiles) -> Attributes:
    if not (settings.attributes or settings.paths):
        return Attributes(instance, settings.bands)
    from farekern.importers.attributes.matching import own_attributes

    return Attributes(instance, settings.bands, own_attributes(instance, settings, files))


def attributes_basis(settings: Settings, files: AttributeFiles) -> tuple[Any, ...]:
    """Return what is equal for two scenarios that give an instance the same attributes."""
    return settings.bands, settings.paths, tables_by_content(settings, files)
