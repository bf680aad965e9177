"""The one reader for text that users bring, however their editor or spreadsheet saved it."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from earbeat.errors import EarbeatError

MAX_FILE_BYTES = 1_000_000_000
MAX_LINE = 100_000
_MOST_ABOVE_HEADER = 100
_NO_READING = ("", "-", "--", "nan", "na", "n/a", "null")
_GROUPED = re.compile(
    r"-?\d{1,3}(?:(?: \d{3})+(?:[.,]\d+)?|(?P<mark>[.,])\d{3}(?:(?P=mark)\d{3})*(?!(?P=mark))[.,]\d+)"
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_line: int = MAX_LINE) -> str:
    try:
        if path.is_char_device() or path.stat().st_size > MAX_FILE_BYTES:
            raise EarbeatError(f"{path}: a text file may have up to {MAX_FILE_BYTES / 1e9:g} GB")
        raw = path.read_bytes()
    except OSError as error:
        raise EarbeatError(f"{path}: {error.strerror}") from error
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise EarbeatError(f"{path}, line {line}: not UTF-8 or UTF-16. Save the file as UTF-8.") from error
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\0\x1a")
    if len(text) > most_line:
        for line, content in enumerate(text.split("\n"), 1):
            if len(content) > most_line:
                raise EarbeatError(f"{path}, line {line}: longer than the limit of {most_line} characters")
    return text


def split_rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, trimmed, with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    unpaired, line = text.count('"') % 2, 0
    try:
        for row in reader:
            if unpaired and reader.line_num > line + 1:
                raise EarbeatError(f"{path}, line {line + 1}: a quote is left open")
            line = reader.line_num
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
    except csv.Error as error:
        raise EarbeatError(f"{path}, line {reader.line_num}: {error}. Is a quote left open?") from error


def column_name(cell: str) -> str:
    """`RR-interval [ms]` is `rr_interval_ms`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", cell).lower()).strip("_")


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    above: list[list[str]]
    """A title or a summary."""
    header: list[str]
    names: list[str]
    rows: list[list[str]]
    """As wide as the header."""
    lines: list[int]

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def cells(self, name: str) -> list[str]:
        if self.names.count(name) > 1:
            raise EarbeatError(f"{self.path}: two columns are named {name}")
        place = self.names.index(name)
        return [row[place] for row in self.rows]

    def numbers(self, name: str) -> list[float]:
        """NaN where a cell says that there was no reading."""
        cells = enumerate(self.cells(name))
        return [math.nan if cell.lower() in _NO_READING else parse_number(cell, self.where(row)) for row, cell in cells]


def find_table(path: Path, is_header: Callable[[list[str]], object]) -> Table | None:
    """The rows under the first line whose column names are accepted."""
    text = read_text(path)
    for delimiter in ",;\t|":
        above: list[list[str]] = []
        rows = split_rows(path, text, delimiter)
        for _, (_, header) in zip(range(_MOST_ABOVE_HEADER), rows, strict=False):
            if is_header(names := [column_name(cell) for cell in header]):
                table = Table(path, delimiter, above, header, names, [], [])
                for line, cells in rows:
                    if any(cells[len(names) :]):
                        raise EarbeatError(f"{path}, line {line}: more cells than columns. Is a comma unquoted?")
                    if cells != header:  # files that were joined repeat it
                        table.rows.append((cells + [""] * len(names))[: len(names)])
                        table.lines.append(line)
                return table
            above.append(header)
    return None


def require_table(path: Path, required: Sequence[str]) -> Table:
    if table := find_table(path, lambda names: set(required) <= set(names)):
        return table
    raise EarbeatError(f"{path}: found no header with the columns {', '.join(required)}")


def read_table(path: Path, required: Sequence[str]) -> list[dict[str, str]]:
    table = require_table(path, required)
    return [dict(zip(table.names, cells, strict=True)) for cells in table.rows]


def to_number(cell: str) -> float | None:
    """A finite number with a decimal point or a decimal comma. Thousands may be marked where that leaves no doubt."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped["mark"] or " ", "")
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def parse_number(cell: str, where: str) -> float:
    if (value := to_number(cell)) is None:
        raise EarbeatError(f"{where}: {cell[:40]!r} is not a number")
    return value
