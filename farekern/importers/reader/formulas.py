"""Find the formulas that have no saved value, which calamine reads as empty or as 0.

Libraries such as openpyxl, XlsxWriter, xlwt and odfpy write formulas without calculating them.
XlsxWriter's placeholder, 0, cannot be told from a true 0 in a sheet that also has calculated
values. LibreOffice keeps those zeros unless it is told to recalculate.
"""

import re
import zipfile
from dataclasses import dataclass, field
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from farekern.importers.reader.numbers import UNSAVED

_ADDRESS = re.compile(r"\$?([A-Za-z]{1,7})\$?(\d{1,10})")
_SHOWN_ERROR = re.compile(r"#[^\W\d].*[!?]|#N/A|#NV|Err:\d+")


@dataclass
class Survey:
    """How far a sheet's cells reach, and the blocks of rows and columns that hold no value."""

    rows: int = 0
    columns: int = 0
    gaps: list[tuple[range, range, str]] = field(default_factory=list)

    def reach(self, row: int, column: int) -> None:
        self.rows, self.columns = max(self.rows, row + 1), max(self.columns, column + 1)


def survey_sheet(archive: zipfile.ZipFile, name: str) -> Survey:
    members = set(archive.namelist())
    if {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= members:
        return _survey_xlsx(archive, name)
    if "content.xml" in members and b":formula=" in archive.read("content.xml"):
        with archive.open("content.xml") as stream:
            return _survey_ods(stream, name)
    return Survey()


def is_uncalculated_xls(content: bytes) -> bool:
    """xlwt saves empty text as every formula's value. Unlike spreadsheets, it adds no summary."""
    empty_result = b"\x03\0\0\0\0\0\xff\xff"
    return empty_result in content and "SummaryInformation".encode("utf-16-le") not in content


def _survey_xlsx(archive: zipfile.ZipFile, name: str) -> Survey:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheets = book.iterfind(".//{*}sheet")
    ids = [v for s in sheets if s.get("name") == name for k, v in s.items() if k[-3:] == "}id"]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = [link.get("Target", "") for link in links if link.get("Id") in ids]
    parts = {"xl/" + target.removeprefix("/").removeprefix("xl/") for target in targets}
    sheet = _Worksheet()
    for part in parts & set(archive.namelist()):
        with archive.open(part) as stream:
            sheet.read(stream)
    # A library that cannot calculate, such as XlsxWriter, saves 0 for every formula, and asks
    # the spreadsheet to calculate them when it opens the file.
    asks = any(x.get("fullCalcOnLoad") in ("1", "true") for x in book.iterfind("{*}calcPr"))
    if asks and not sheet.calculated:
        sheet.survey.gaps += sheet.zeros
    return sheet.survey


def _position(address: str) -> tuple[int, int]:
    if not (found := _ADDRESS.fullmatch(address)):
        raise ValueError("it has a cell outside any sheet")
    column = 0
    for letter in found[1].upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return max(0, int(found[2]) - 1), column - 1


class _Worksheet:
    """One pass over a sheet's XML. A row or cell without an address follows the one before."""

    def __init__(self) -> None:
        self.survey = Survey()
        self.zeros: list[tuple[range, range, str]] = []  # formulas whose value is 0 or empty text
        self.calculated = False  # whether any formula has another value
        self._row = self._column = -1
        self._kind: str | None = None  # of the open cell
        self._formula: dict[str, str] | None = None
        self._value: list[str] | None = None
        self._parser = expat.ParserCreate()

    def read(self, stream: IO[bytes]) -> None:
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.ParseFile(stream)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            address = attributes.get("r")
            self._row, self._column = (
                _position(address) if address else (self._row, self._column + 1)
            )
            self._kind, self._formula, self._value = attributes.get("t", "n"), None, None
        elif tag == "row":
            number = attributes.get("r")
            self._row, self._column = _position(f"A{number}")[0] if number else self._row + 1, -1
        elif self._kind is not None:
            self.survey.reach(self._row, self._column)
            if tag == "f":
                self._formula = attributes
            elif tag in ("v", "is"):
                self._value = []
                self._parser.CharacterDataHandler = self._value.append

    def _end(self, tag: str) -> None:
        if tag != "c" and not tag.endswith(":c"):
            return
        kind, self._kind = self._kind, None
        self._parser.CharacterDataHandler = None
        if self._formula is None:
            return
        # An array formula stands in the first cell of its block only.
        last = self._row, self._column
        if self._formula.get("t") in ("array", "dataTable") and "ref" in self._formula:
            last = _position(self._formula["ref"].rpartition(":")[2])
        gap = range(self._row, last[0] + 1), range(self._column, last[1] + 1), UNSAVED
        value = "".join(self._value or ()).strip()
        if self._value is None or not (value or kind in ("str", "inlineStr")):
            self.survey.gaps.append(gap)
        elif value in ("", "0", "0.0"):
            self.zeros.append(gap)
        else:
            self.calculated = True


def _survey_ods(stream: IO[bytes], name: str) -> Survey:
    survey, row, current = Survey(), 0, None
    for event, element in ElementTree.iterparse(stream, ("start", "end")):
        tag = element.tag.rpartition("}")[2]
        if event == "start" and tag == "table":
            current = _attributes(element).get("name")
        elif event == "end" and tag == "table-row":
            if current == name:
                rows = range(row, row := row + _repeats(element, "rows"))
                column = 0
                for cell in element:
                    columns = range(column, column := column + _repeats(cell, "columns"))
                    if text := _ods_gap(cell):
                        survey.reach(rows.stop - 1, columns.stop - 1)
                        survey.gaps.append((rows, columns, text))
            element.clear()
    return survey


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _repeats(element: ElementTree.Element, axis: str) -> int:
    return int(_attributes(element).get(f"number-{axis}-repeated", 1))


def _ods_gap(cell: ElementTree.Element) -> str | None:
    attributes = _attributes(cell)
    if "formula" not in attributes:
        return None
    paragraphs = cell.findall("{*}p")
    shown = "".join(text for paragraph in paragraphs for text in paragraph.itertext())
    if _SHOWN_ERROR.fullmatch(shown):  # older programs save an error's value as 0
        return shown
    has_value = any(key == "value" or key.endswith("-value") for key in attributes)
    is_text = paragraphs and (not shown or attributes.get("value-type") in ("string", "error"))
    return None if has_value or is_text else UNSAVED
