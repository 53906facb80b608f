"""The smallest workbooks of each format. A cell is None, text, a number, or `Raw`."""

import struct
import zipfile
from typing import NamedTuple

from farekern.importers.reader.workbook import column_letters

_KIND = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


class Raw(NamedTuple):
    """What a format writes within a cell: its attributes or record type, and its content."""

    head: object
    body: object = ""


def _office_zip(path, ending, book, sheets):
    links = "".join(
        f'<Relationship Id="{name}" Type="{_KIND}/worksheet" Target="worksheets/{name}.{ending}"/>'
        for name in sheets
    )
    root = f'<Relationship Id="b" Type="{_KIND}/officeDocument" Target="xl/workbook.{ending}"/>'
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        file.writestr(f"xl/workbook.{ending}", book)
        file.writestr(f"xl/_rels/workbook.{ending}.rels", f"<Relationships>{links}</Relationships>")
        for name, part in sheets.items():
            file.writestr(f"xl/worksheets/{name}.{ending}", part)
    return path


def write_xlsx(path, *, addresses=True, **sheets):
    def cell(value, row, column):
        place = f' r="{column_letters(column)}{row}"' * addresses
        if value == "#N/A":
            value = Raw('t="e"', "<v>#N/A</v>")
        if isinstance(value, Raw):
            return f"<c{place} {value.head}>{value.body}</c>"
        if isinstance(value, str):
            return f'<c{place} t="inlineStr"><is><t>{value}</t></is></c>'
        return "<c/>" * (not addresses) if value is None else f"<c{place}><v>{value}</v></c>"

    def part(rows):
        xml = ""
        for r, row in enumerate(rows, 1):
            place = f' r="{r}"' * addresses
            xml += f"<row{place}>{''.join(cell(v, r, c) for c, v in enumerate(row))}</row>"
        return f"<worksheet><sheetData>{xml}</sheetData></worksheet>"

    listed = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
    book = f'<workbook xmlns:r="{_KIND}"><sheets>{listed}</sheets></workbook>'
    return _office_zip(path, "xml", book, {name: part(rows) for name, rows in sheets.items()})


def write_ods(path, trips):
    def cell(value):
        if isinstance(value, str):
            value = Raw('office:value-type="string"', f"<text:p>{value}</text:p>")
        elif not isinstance(value, Raw):
            value = Raw(
                "" if value is None else f'office:value-type="float" office:value="{value}"'
            )
        return f"<table:table-cell {value.head}>{value.body}</table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in trips)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    spaces += (
        ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    )
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="trips">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


def write_xlsb(path, trips):
    def record(kind, body=b""):
        head = [kind] if kind < 128 else [kind & 127 | 128, kind >> 7]
        return bytes([*head, len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    part = record(129) + record(148, struct.pack("<4I", 0, len(trips), 0, 9)) + record(145)
    for r, row in enumerate(trips):
        part += record(0, struct.pack("<I21x", r))
        for c, value in enumerate(row):
            if isinstance(value, str):
                value = Raw(6, text(value))
            elif isinstance(value, int | float):
                value = Raw(5, struct.pack("<d", value))
            if value:
                part += record(value.head, struct.pack("<I4x", c) + value.body)
    listed = record(156, struct.pack("<2I", 0, 1) + text("trips") * 2)
    book = record(131) + record(143) + listed + record(144) + record(132)
    return _office_zip(path, "bin", book, {"trips": part + record(146) + record(130)})


def write_xls(path, trips):
    def record(kind, body=b""):
        return struct.pack("<2H", kind, len(body)) + body

    def begin(kind):
        return record(0x809, struct.pack("<2H12x", 0x600, kind))

    stream = begin(5) + record(0x85, struct.pack("<I2xBx", 41, 5) + b"trips") + record(10)
    stream += begin(16)
    for r, row in enumerate(trips):
        for c, value in enumerate(row):
            if isinstance(value, str):
                value = Raw(0x204, struct.pack("<Hx", len(value)) + value.encode())
            elif isinstance(value, int | float):
                value = Raw(0x203, struct.pack("<d", value))
            if value:
                stream += record(value.head, struct.pack("<2H2x", r, c) + value.body)
    stream = (stream + record(10)).ljust(4096, b"\0")

    # A compound file: a header, and sectors for the chain, the folder and the stream's eight.
    def entry(name, kind, child, start, size):
        named = (name.encode("utf-16-le"), 2 * len(name) + 2)
        return struct.pack("<64sHBB3i36xiQ", *named, kind, 1, -1, -1, child, start, size)

    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x9i", 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    chain = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    folder = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    sectors = header.ljust(512, b"\xff") + chain.ljust(512, b"\xff") + folder.ljust(512, b"\0")
    path.write_bytes(sectors + stream)
    return path
