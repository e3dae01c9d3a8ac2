"""One table, saved in every ordinary way, reads the same."""

import bz2
import codecs
import gzip
import io
import json
import lzma

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from alphapurse.errors import InputError
from tests.support.files import plain, read

CLEAN = "id,team,p,size,region\n007,Zürich,0.25,1.5,eu\n1E5,Genève,1e-07,1200,\nMARCH1,Zürich,0.875,,us\n"
OPTIONS = {"key_column": "team", "context": ("size", "region")}
EXPECTED = (
    ["007", "1E5", "MARCH1"],
    ["Zürich", "Genève", "Zürich"],
    [0.25, 1e-07, 0.875],
    [{"size": 1.5, "region": "eu"}, {"size": 1200.0}, {"region": "us"}],
)
HEADER, *LINES = CLEAN.splitlines()
BODY = CLEAN.removeprefix(HEADER + "\n")
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
RECORDS = [
    {"id": name, "team": team, "p": p, "size": context.get("size"), "region": context.get("region")}
    for name, team, p, context in zip(*EXPECTED, strict=True)
]
TYPED_ROWS = [list(RECORDS[0]), *(list(record.values()) for record in RECORDS)]


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def parquet(records):
    file = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(records), file)
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


FORMS = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": SEMICOLONS,
    "decimal commas and thousands": SEMICOLONS.replace("1200", "1.200"),
    "decimal commas with tabs": SEMICOLONS.replace(";", "\t"),
    "quoted decimal commas": "".join('"' + x.replace(";", '","') + '"\n' for x in SEMICOLONS.splitlines()),
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "separator hint": "sep=;\n" + SEMICOLONS,
    "padded": CLEAN.replace(",", ", "),
    "aligned": "".join(
        "  " + "   ".join(x or "NA" for x in line.split(",")) + " \n" for line in [HEADER, *LINES]
    ),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "title": "Results of the spring tests\n\n" + CLEAN,
    "title that mentions p": "Table of p values\nby team, p, and size\n" + CLEAN,
    "title filled out by a spreadsheet": "Results,,,,\n,,,,\n" + CLEAN,
    "comments": "# made by a script, v2\n" + CLEAN + "# end\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in [HEADER, *LINES]),
    "a separator ends each row": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "last gaps left off": CLEAN.replace(",\n", "\n"),
    "upper-case header": HEADER.upper() + "\n" + BODY,
    "header repeated": "".join(f"{HEADER}\n{line}\n" for line in LINES),
    "unnamed first column": CLEAN.replace("id,", '"",', 1),
    "header one field short": CLEAN.replace("id,", "", 1),
    "a date column": f"{HEADER},day\n" + "".join(f"{x},2024-01-0{9 - i}\n" for i, x in enumerate(LINES)),
    "code fence": f"```csv\n{CLEAN}```\n",
    "json lines in a code fence": f"```json\n{json_lines(RECORDS)}```\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in parts": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "json lines": json_lines(RECORDS),
    "json lines with NaN": json_lines(RECORDS).replace("null", "NaN"),
    "json lines with numbers as text": json_lines({**r, "p": str(r["p"])} for r in RECORDS),
    "json lines of events": json_lines(
        {"id": name, "team": team, "p": p, "context": context}
        for name, team, p, context in zip(*EXPECTED, strict=True)
    ),
    "gzipped json lines": gzip.compress(json_lines(RECORDS).encode()),
    "parquet": parquet(RECORDS),
    "gzipped parquet": gzip.compress(parquet(RECORDS)),
    "xlsx": workbook(tests=TYPED_ROWS),
    "xlsx with notes and a title": workbook(notes=[["Read me"]], tests=[["Results"], [], *TYPED_ROWS, []]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(tmp_path, form):
    rows, warnings = read(tmp_path, FORMS[form], **OPTIONS)
    assert plain(rows) == EXPECTED
    assert len(warnings) == (form in ("windows-1252", "last gaps left off"))


def test_another_code_page_is_never_guessed_silently(tmp_path):
    content = "id,p\nПервый опыт,0.5\n".encode("cp1251")
    assert "--encoding" in read(tmp_path, content)[1][0]
    rows, warnings = read(tmp_path, content, encoding="cp1251")
    assert (rows.ids, warnings) == (["Первый опыт"], [])


def test_a_second_sheet_of_tests_is_mentioned_and_can_be_chosen(tmp_path):
    content = workbook(first=[["p"], [0.1]], second=[[None, 0.2], [None, 0.3]])
    rows, [warning] = read(tmp_path, content)
    assert rows.p.tolist() == [0.1]
    assert "--sheet" in warning
    assert read(tmp_path, content, sheet="second")[0].p.tolist() == [0.2, 0.3]


def test_an_integer_id_keeps_its_type_where_the_format_has_types(tmp_path):
    records = [{"id": 17, "p": 0.5}]
    assert read(tmp_path, json_lines(records))[0].ids == read(tmp_path, parquet(records))[0].ids == [17]


def test_a_json_field_may_first_come_late_but_must_come(tmp_path):
    content = '{"p": 0.5}\n' * 1500 + '{"p": 0.5, "size": 2}\n'
    assert read(tmp_path, content, context=("size",))[0].context.records()[-1] == {"size": 2.0}
    with pytest.raises(InputError, match="no column named 'sise'"):
        read(tmp_path, content, context=("sise",))


def test_a_header_with_no_rows_is_an_empty_table(tmp_path):
    for content in ("id,p\n", "p", "Title\nid;p\n", workbook(tests=[["id", "p"]])):
        assert len(read(tmp_path, content)[0]) == 0


REFUSED = {
    "empty": (b"", "is empty"),
    "blank": ("\n \n", "is empty"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "ends too soon"),
    "damaged gzip": (gzip.compress(CLEAN.encode())[:10] + b"\xff" * 40, "damaged"),
    "cut parquet": (parquet(RECORDS)[:-9], "not a readable Parquet"),
    "cut xlsx": (workbook(tests=TYPED_ROWS)[:-99], "not a readable .xlsx"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as .xlsx"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
    "json array": (json.dumps(RECORDS), "JSON array"),
    "indented json": (json.dumps(RECORDS[0], indent=2), "line 1: expected one whole JSON object"),
    "json under a comment": ("# note\n" + json_lines(RECORDS), "line 1: expected one whole JSON object"),
    "cut json line": (json_lines(RECORDS)[:-9], "line 3: expected one whole JSON object"),
    "open quote": ('id,p\na,0.1\n"b,0.2\nc,0.3\n', "line 3: a quote"),
    "bare decimal commas": ("id,p\na,0.1\nb,0,2\n", "line 3: expected 2 fields"),
    "long line": ("id,p\n" + "x" * 1_000_001 + ",0.5\n", "line 2: longer than the limit of 1,000,000"),
    "endless line": (gzip.compress(b"7" * 30_000_000, 1), "line 1: longer than the limit"),
    "wide": ("p" + ",x" * 10_000 + "\n", "over the limit of 10,000"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, form):
    content, cause = REFUSED[form]
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)
