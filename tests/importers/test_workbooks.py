"""No silent zeros: formulas, errors and numbers saved as text, in every workbook format."""

import pytest
import xlsxwriter

from farekern import InputError
from farekern.importers.matrix.files import read_matrix
from tests.helpers.trip_tables import cells
from tests.helpers.workbooks import Raw, write_ods, write_xls, write_xlsb, write_xlsx

UNSAVED, ERROR = "formula with no saved value", "'#DIV/0!' is not a number"
FORMULA = 'table:formula="of:=1/0"'
SHOWN = "<text:p>#DIV/0!</text:p>"
XLS_FORMULA = bytes(6) + b"\x03\0\x1e\x01\0"  # what follows the value
GAPS = {
    "xlsx, empty value": (write_xlsx, Raw("", "<f>2*5</f><v/>"), UNSAVED),
    "xlsx, no value": (write_xlsx, Raw('t="str"', "<f>2*5</f>"), UNSAVED),
    "xlsx, shared": (write_xlsx, Raw("", '<f t="shared" si="0"/>'), UNSAVED),
    "xlsx, error": (write_xlsx, Raw('t="e"', "<f>1/0</f><v>#DIV/0!</v>"), ERROR),
    "ods, no value": (write_ods, Raw(FORMULA), UNSAVED),
    "ods, error": (
        write_ods,
        Raw(f'{FORMULA} office:value-type="string" calcext:value-type="error"', SHOWN),
        ERROR,
    ),
    "ods, error saved as 0": (
        write_ods,
        Raw(f'{FORMULA} office:value-type="float" office:value="0"', SHOWN),
        ERROR,
    ),
    "xls, no value": (write_xls, Raw(6, b"\x03\0\0\0\0\0\xff\xff" + XLS_FORMULA), UNSAVED),
    "xls, error": (write_xls, Raw(0x205, b"\x07\x01"), ERROR),
    "xls, formula's error": (write_xls, Raw(6, b"\x02\0\x07\0\0\0\xff\xff" + XLS_FORMULA), ERROR),
    "xlsb, error": (write_xlsb, Raw(3, b"\x07"), ERROR),
    "xlsb, formula's error": (write_xlsb, Raw(11, b"\x07" + bytes(10)), ERROR),
}
TRIPS = {("A", "B"): 1, ("B", "A"): 20}


def square(first, second=20):
    return [[None, "A", "B"], ["A", 0, first], ["B", second, 0]]


def long(first, second=20):
    return [["from", "to", "trips"], ["A", "B", first], ["B", "A", second]]


@pytest.mark.parametrize("shape", [square, long])
@pytest.mark.parametrize("kind", GAPS)
def test_a_count_without_a_value_is_refused_by_cell(tmp_path, kind, shape):
    write, gap, message = GAPS[kind]
    with pytest.raises(InputError, match=f"row 2, column (C|'trips').*{message}"):
        cells(write(tmp_path / "od", trips=shape(gap)))


@pytest.mark.parametrize("kind", GAPS)
def test_a_cell_without_a_value_outside_the_counts_refuses_nothing(tmp_path, kind):
    write, x, _ = GAPS[kind]
    sheets = [
        [["May", x], [None, "A", "B", "Total"], ["A", 0, 1, x], ["B", 20, 0, x], ["Total", x, x]],
        [[None, "A", "B"], ["A", 0, 1, x], ["B", 20, 0, x], [None, x, x, x]],
        [[None, "A", "B", "Remarks"], ["A", 0, 1, "fine"], ["B", 20, 0, x], [], [x]],
        [*long(1), ["Total", None, x]],
        [*long(1), [None, None, x]],
        [["from", "to", "trips"], ["A", "B", 1, None, x], ["B", "A", 20]],
        [["from", "to", "trips", "remark"], ["A", "B", 1, x], ["B", "A", 20]],
    ]
    for rows in sheets:
        assert cells(write(tmp_path / "od", trips=rows)) == TRIPS


@pytest.mark.parametrize("kind", ["xlsx, empty value", "xlsx, error"])
def test_cells_without_addresses_follow_one_another(tmp_path, kind):
    _, gap, message = GAPS[kind]
    with pytest.raises(InputError, match=f"row 3, column B.*{message}"):
        cells(write_xlsx(tmp_path / "od.xlsx", addresses=False, trips=square(1, gap)))


def test_a_row_of_formulas_is_not_passed_over(tmp_path):
    gap = GAPS["xlsx, empty value"][1]
    with pytest.raises(InputError, match=f"row 4.*{UNSAVED}"):
        cells(write_xlsx(tmp_path / "od.xlsx", trips=[*long(1), [gap] * 3]))


@pytest.mark.parametrize(
    ("places", "first"),
    [
        ([(0, 2), (1, 2)], "1, column C"),
        ([(0, 1), (0, 2)], "1, column B"),
        ([(1, 0), (2, 0)], "2, column A"),
        ([(2, 0), (2, 1)], "3"),
    ],
)
def test_labels_that_are_formulas_without_values_are_refused(tmp_path, places, first):
    rows = [[None, "A", "B"], ["A", None, 1], ["B", 20, None]]
    for row, column in places:
        rows[row][column] = GAPS["xlsx, empty value"][1]
    with pytest.raises(InputError, match=f"row {first}.*{UNSAVED}"):
        cells(write_xlsx(tmp_path / "od.xlsx", trips=rows))


def test_an_array_formula_covers_its_whole_block(tmp_path):
    array = Raw("", '<f t="array" ref="B2:C3">X1:Y2</f><v/>')
    rows = [[None, "Total", "A", "B"], ["A", array, None, 1], ["B", None, None, 0]]
    with pytest.raises(InputError, match=f"row 2, column C.*{UNSAVED}"):
        cells(write_xlsx(tmp_path / "od.xlsx", trips=rows))


def test_repeated_cells_of_an_ods_file_keep_their_places(tmp_path):
    zeros = Raw('office:value-type="float" office:value="0" table:number-columns-repeated="2"')
    rows = [[None, "A", "B", "C"], ["A", zeros, Raw(FORMULA)], ["B", 1], ["C", 1]]
    with pytest.raises(InputError, match=f"row 2, column D.*{UNSAVED}"):
        cells(write_ods(tmp_path / "od.ods", rows))


@pytest.mark.parametrize(
    ("write", "nothing"),
    [
        (write_xlsx, Raw("", "<f>1-1</f><v>0</v>")),
        (write_xlsx, Raw('t="str"', '<f>""</f><v></v>')),
        (write_ods, Raw(FORMULA, "<text:p/>")),
    ],
)
def test_a_formula_whose_saved_value_is_nothing_is_no_trips(tmp_path, write, nothing):
    assert cells(write(tmp_path / "od", trips=square(nothing))) == {("B", "A"): 20}


def test_the_zero_that_xlsxwriter_saves_for_every_formula_is_no_value(tmp_path):
    def written(*value):
        with xlsxwriter.Workbook(tmp_path / "od.xlsx") as book:
            sheet = book.add_worksheet()
            for at, row in enumerate(square("=1-1")):
                sheet.write_row(at, 0, row)
            sheet.write_formula("B3", "=4*5", None, *value)
        return tmp_path / "od.xlsx"

    with pytest.raises(InputError, match=f"row 2, column C.*{UNSAVED}"):
        cells(written())
    assert cells(written(20)) == {("B", "A"): 20}


@pytest.mark.parametrize("shape", [square, long])
@pytest.mark.parametrize(
    ("saved", "meant"),
    [
        (("3.900", "900"), (3900, 900)),
        (("3.900", 900), (3900, 900)),
        (("3,900", "900"), (3900, 900)),
        (("3,912", 2.5), (3912, 2.5)),
        (("3\u202f900", 1.234), (3900, 1.234)),
        (("3.912", "1.234.567"), (3912, 1_234_567)),
        (("3.912", "2,5"), (3912, 2.5)),
        (("3.912", "2.5"), (3.912, 2.5)),
        (("1.200,5", 1.234), (1200.5, 1.234)),
        (("2,5", 1.234), (2.5, 1.234)),
        ((1.234, 900), (1.234, 900)),
        ((3.9, "900"), (3.9, 900)),
    ],
)
def test_text_may_group_thousands_but_a_true_number_never_does(tmp_path, shape, saved, meant):
    found = cells(write_xlsx(tmp_path / "od.xlsx", trips=shape(*saved)))
    assert (found["A", "B"], found["B", "A"]) == meant


@pytest.mark.parametrize("shape", [square, long])
@pytest.mark.parametrize(
    "saved", [("3.912", "900"), ("3.900", 2.5), ("3.900", "2.400"), ("3.900", 5), ("3,912", 5)]
)
def test_text_that_could_be_thousands_or_decimals_is_refused(tmp_path, shape, saved):
    with pytest.raises(InputError, match=f"row 2, column .*: '{saved[0]}' is ambiguous"):
        cells(write_xlsx(tmp_path / "od.xlsx", trips=shape(*saved)))


def test_labels_and_attributes_that_look_like_numbers_stay_as_written(tmp_path):
    rows = [[None, "1.001", "1.010"], ["1.001", 0, "3.900"], ["1.010", 900, 0]]
    assert cells(write_xlsx(tmp_path / "od.xlsx", trips=rows))["1.001", "1.010"] == 3900
    rows = [["from", "to", "trips", "line", "km"], ["1.001", "B", 5, "1.200", "1.250"]]
    rows.append(["B", "1.001", 6, "night", 3])
    matrix = read_matrix(write_xlsx(tmp_path / "od.xlsx", trips=rows))
    assert matrix.labels == ["1.001", "B"]
    assert matrix.attributes["line"].tolist() == ["1.200", "night"]
    assert matrix.columns["km"].tolist() == [1.25, 3]
