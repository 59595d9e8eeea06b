"""Finding the names and units among the first rows of a sheet or a text file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any

from ...units import parse_unit, seconds_in
from . import _dates, _numbers
from ._clock import is_time_name
from ._options import caution, tidy

SAMPLE_ROWS = 300  # Rows searched for the header: more than any instrument's preamble, and quick to split.
TAIL_ROWS = 20  # Rows taken as typical of the data: enough that a few faulty ones are outvoted.

# The kinds of cell.
VALUE = "value"
WORD = "word"
GAP = "gap"

Row = Sequence[Any]

_COMMENT = re.compile(r"(?:#+|%+|//)\s*(?=[^\s#%/])|```|#{2,}$")
_SYMBOL = (
    r"(?:[nµμumcdhkMG]?(?:m|s|g|N|Pa|V|A|W|J|Hz|Nm|ε|e|strain|bar|rad|Ohm|Ω)|°\s?[CFK]?|deg\s?[CF]?|[CFKht%‰1-]"
    r"|(?i:[km]pa|kn|[kp]si|kips?|lbf?|in|inch|ft|min|sec|hr?s?|rpm|ppm|gal|utc|k?cyc|cycles?|counts?|days?"
    r"|kgf?|tf|lbs?|mils?|[uµμ]strain|msec|db|seconds?|hours?|volts?|microns?|microstrain|degrees?|percent|units?|text|zyklen|lastwechsel))"
    r"(?:\^?-?[1-4]|[²³])?"
)
_UNIT = re.compile(rf"\[.*\]|\(.*\)|{_SYMBOL}(?:\s?[/*·\\ ]\s?{_SYMBOL})*|(?i:[ymdhs]{{2,4}}[-/.: ]?){{2,}}")
# The form of a unit: a few short parts, with no underscore, serial number or unit of its own in brackets.
_UNIT_FORM = re.compile(
    r"(?!.*_|[^\W\d]+ ?(?:[015-9]|\d\d+)$|.*\w ?[\[(]\D.*[\])]$|#.*[!?]$)\S{1,14}(?: \S{1,10}){0,2}"
)
_UNIT_SIGN = re.compile(r"[^#]*[/%‰°µμ²³^·*][^!?]*")
_FACTOR = re.compile(r"1|1(?:\.0*)?[eE][+-]?0?\d|0[.,]0*1")
# These only break a tie: words that name a quantity, and words that begin a line of details.
_QUANTITY = re.compile(
    r"(?i)\b(load|force|^strain|stress|temp|width|length|disp|acc|freq|specimen|sensor|channel|value|life|run-?out"
    r"|kraft|weg|dehnung|spannung|probe|[xyz]\b)"
)
_DETAIL = re.compile(r"(?i)operator|project|projekt|site|client|title|author|file|location|material|prüfer")
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs|abtastrate|messrate)[\s:=]+(\d+(?:[.,]\d+)?)\s*(k?)Hz",
    re.IGNORECASE,
)


@dataclass
class Header:
    """What stands above a table's data.

    Attributes
    ----------
    names, units
        One for each column, or empty if the file has no such row.
    start, place
        The index of the first row of data, and that of the row of names.
    attrs
        What the lines above the names state, such as the sampling rate.
    """

    names: list[str]
    start: int
    units: list[str] = field(default_factory=list)
    attrs: dict[str, Any] = field(default_factory=dict)
    place: int | None = None


@lru_cache(maxsize=4096)
def kind(cell: Any) -> str:
    """Whether a stripped cell is a number, date or time, a word, or missing."""
    if not isinstance(cell, str):
        return VALUE
    if cell.casefold() in _numbers.MISSING:
        return GAP
    is_value = _numbers.marks(cell) or _dates.STAMP.fullmatch(cell) or _dates.CLOCK.fullmatch(cell)
    return VALUE if is_value or (_numbers.in_brackets(cell) and cell != "(1)") else WORD


def is_empty(row: Row) -> bool:
    """Whether nothing at all is written in a row."""
    return row.count("") == len(row)


def is_comment(row: Row) -> bool:
    """Whether a row starts as a comment does. A specimen #3 or a cell #REF! does not."""
    first = row[0] if row else ""
    if not isinstance(first, str) or not _COMMENT.match(first) or kind(first) == GAP:
        return False
    return not re.fullmatch(r"#\S*[!?]|#\w*\d\w*([,;|\t].*)?", first)


def as_text(cell: Any) -> str:
    """A workbook's number as it would be typed."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def find_header(rows: Sequence[Row], header_row: int | None) -> Header:
    """The header among the first rows of a table, or the one in row ``header_row``."""
    if header_row is None and len(rows) >= 4 and rows[0][:1] == ["TOA5"]:  # As a spreadsheet saves it.
        return Header([tidy(cell) for cell in rows[1]], 4, [tidy(cell) for cell in rows[2]], place=1)
    if header_row is not None and header_row > 0 and all(map(is_empty, rows[header_row - 1 : header_row])):
        raise ValueError(f"Row {header_row} is empty, so it cannot be the --header-row.")
    sample = _Sample(rows)
    place = sample.names_row() if header_row is None else header_row - 1
    if place < 0:
        start = 0 if header_row == 0 else sample.first
        if header_row is None:
            caution(
                f"Row {start + 1} was read as data, and the columns were named 'column 1' and so on. If "
                "that row holds the column names, give --header-row. If the file has no names, give "
                "--header-row 0."
            )
        return Header([], start, attrs=_stated(rows[:start]))
    names = [tidy(as_text(cell)) for cell in rows[place]]
    if header_row is None and sample.may_be_data(place):
        caution(
            f"Row {place + 1} was taken for the header, and the rows above it were left out. If the table "
            "starts higher, give --header-row."
        )
    if header_row is None and is_comment(names):
        names[0] = _COMMENT.sub("", names[0], count=1)
    header = Header(names, place + 1, attrs=_stated(rows[:place]), place=place)
    below = next((i for i in range(place + 1, len(rows)) if not is_empty(rows[i])), None)
    if below is not None and sample.holds_units(below, certain=header_row is not None):
        header.start = below + 1
        if not any(map(_is_unit, [as_text(cell) for cell in rows[below] if kind(cell) == WORD] or ["-"])):
            said = next(as_text(cell) for cell in rows[below] if cell != "")
            caution(
                f"Row {below + 1} ({said[:60]!r}) was taken for units. If that row marks missing values, "
                "write NaN in it. If it holds the column names, give --header-row."
            )
        header.units = [re.sub(r"^[\[(](.*)[\])]$", r"\1", tidy(as_text(cell))) for cell in rows[below]]
    return header


def _is_unit(cell: str) -> bool:
    """Whether a cell can hardly be anything but a unit."""
    if _UNIT.fullmatch(cell) or (_UNIT_SIGN.fullmatch(cell) and _may_be_unit(cell)):
        return True
    unit = parse_unit(cell)  # Other units' names are also the names of columns: year, strain, reversals.
    return unit is not None and unit.quantity in ("stress", "strain") and not _is_name(cell)


def _may_be_unit(cell: str) -> bool:
    return bool(_UNIT_FORM.fullmatch(cell)) and not _is_name(cell)


def _is_name(cell: str) -> bool:
    return bool(_QUANTITY.search(cell)) or (is_time_name(cell) and not (cell.isalpha() and seconds_in(cell)))


def _are_units(cells: Sequence[str]) -> bool:
    return 2 * sum(map(_is_unit, cells)) > len(cells)


def _stated(preamble: Sequence[Row]) -> dict[str, Any]:
    """The sampling rate, if a line such as "Sampling rate: 100 Hz" states it beyond doubt."""
    for row in preamble:
        match = _RATE.search(" ".join(map(as_text, row)))
        if match and not _numbers.undecided(match[1]):
            return {"sampling_rate": float(match[1].replace(",", ".")) * (1000 if match[2] else 1)}
    return {}


class _Sample:
    """The first rows, judged against the last of them, which are taken to be data.

    Attributes
    ----------
    used, value_columns
        The columns in which the data have anything, and those in which they mostly have values.
    first
        The first row that looks like those data.
    """

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = rows
        self._kinds: dict[int, dict[str, set[int]]] = {}
        tail: list[int] = []
        for i in reversed(range(len(rows))):
            if self.where(i, VALUE) and not is_comment(rows[i]):
                tail.append(i)
            if len(tail) == TAIL_ROWS or (tail and self.has_only_words(i) and not is_comment(rows[i])):
                break
        self.used = {j for i in tail for j in self.where(i, VALUE) | self.where(i, WORD)}
        values = Counter(j for i in tail for j in self.where(i, VALUE))
        words = Counter(j for i in tail for j in self.where(i, WORD))
        self.value_columns = {j for j in self.used if values[j] >= words[j]}
        self.first = next((i for i in range(len(rows)) if self.is_data(i)), min(tail, default=len(rows)))

    def where(self, i: int, wanted: str) -> set[int]:
        """The columns in which row ``i`` has this kind of cell."""
        if i not in self._kinds:
            self._kinds[i] = {VALUE: set(), WORD: set(), GAP: set()}
            for j, cell in enumerate(self.rows[i]):
                self._kinds[i][kind(cell)].add(j)
        return self._kinds[i][wanted]

    def has_only_words(self, i: int) -> bool:
        return bool(self.where(i, WORD)) and not self.where(i, VALUE)

    def is_data(self, i: int) -> bool:
        """Whether row ``i`` has values in most of the value columns, and words in none."""
        filled = 2 * len(self.where(i, VALUE) & self.value_columns) > len(self.value_columns)
        return filled and not self.where(i, WORD) & self.value_columns and not is_comment(self.rows[i])

    def coverage(self, i: int) -> float:
        """The share of the data's columns that row ``i`` fills. The first often has no name."""
        columns = sorted(self.used)[1:] or self.used
        return sum(j < len(self.rows[i]) and self.rows[i][j] != "" for j in columns) / len(columns)

    def holds_units(self, i: int, *, certain: bool = False) -> bool:
        """Whether a row reads as units. Below a header that is ``certain``, any two words over numbers do."""
        cells = [as_text(cell) for cell in self.rows[i] if cell != ""]
        words = self.where(i, WORD) & self.value_columns
        if set(cells) == {"-"}:  # No dimension, unless this file writes a missing value so.
            return not any("-" in row for row in self.rows[i + 1 :])
        if not words or not all(_FACTOR.fullmatch(as_text(self.rows[i][j])) for j in self.where(i, VALUE)):
            return False
        # A 1 is a unit only beside one that is a word. Otherwise it is more likely a reading.
        has_unit = any(_is_unit(cell) for cell in cells if kind(cell) != VALUE)
        if (has_unit and _are_units(cells)) or (len(words) > 1 and (certain or len(set(cells)) == 1)):
            return True
        unknown = [cell for cell in cells if kind(cell) == WORD and not _is_unit(cell)]
        # One word beside a label or a number may be a faulty reading, but not one alone in its row.
        if unknown and len(words) < 2 and not self.value_columns - words - self.where(i, VALUE):
            return False
        odd = [cell for cell in unknown if not _may_be_unit(cell)]
        outvoted = len(unknown) < len(self.where(i, WORD)) > 2 * len(odd)
        return not odd or (outvoted and not any(map(_is_name, odd)))

    def _reads_as_names(self, i: int) -> bool:
        """Whether a row above another row of words may be the names, and not details or groups."""
        cells = [as_text(cell) for cell in self.rows[i] if cell != ""]
        details = _DETAIL.fullmatch(cells[0]) or any(cell.endswith(":") or ": " in cell for cell in cells)
        return not details and not is_comment(self.rows[i]) and len(set(cells)) == len(cells)

    def may_be_data(self, i: int) -> bool:
        """Whether a header may be the last of several rows of stray words below the real one."""
        if i < 2 or not self.value_columns or re.search("[ :=]", "".join(map(as_text, self.rows[i - 1]))):
            return False
        return all(
            self.where(j, WORD) >= self.value_columns and not is_comment(self.rows[j]) for j in (i - 2, i - 1)
        )

    def names_row(self) -> int:
        """The index of the header, or -1 if there is none. The rules are tried from the commonest layout."""
        if not self.used:  # A table of text alone: the first of its widest rows.
            widths = [0 if is_comment(row) else sum(cell != "" for cell in row) for row in self.rows]
            return widths.index(max(widths))

        # A row of words above the data that fills at least half of their columns.
        above = [i for i in range(self.first) if self.coverage(i) >= 0.5]
        uncommented = [i for i in above if not is_comment(self.rows[i])]
        word_rows = [i for i in uncommented if self.has_only_words(i)]
        if word_rows:
            return self._upper_or_lower(word_rows, above)

        # A full row in which some names are numbers.
        full = [i for i in uncommented if self.coverage(i) == 1]
        if full:
            return full[0] if self._adjacent(full[0], full[-1]) else full[-1]

        # A testing machine may put a row of numbers about the specimen above the names.
        for i in range(self.first + 1, min(self.first + 4, len(self.rows) - 1)):
            covers_values = self.where(i, WORD) >= self.value_columns and len(self.value_columns) > 1
            if self.has_only_words(i) and covers_values:
                if self._reads_as_names(i):
                    caution(f"Row {i + 1} was taken for the header, and the numbers above it were left out.")
                    return i
                break
        if self._names_are_numbers():
            return self.first

        # A comment with one word for each column, as numpy.savetxt writes.
        comments = [i for i in above if self.has_only_words(i) and len(self.rows[i]) == max(self.used) + 1]
        if comments:
            return self._upper_or_lower(comments, comments)

        # A header that is too short must be refused later, and not passed over as a title.
        short = self.first - 1
        if short >= 0 and self.has_only_words(short) and len(self.where(short, WORD)) > 1:
            return short
        return -1

    def _adjacent(self, upper: int, lower: int) -> bool:
        return not any(map(is_empty, self.rows[upper:lower]))

    def _upper_or_lower(self, word_rows: list[int], above: list[int]) -> int:
        """The last row of words names the columns, unless it is a unit row or a faulty row of data."""
        lower = word_rows[-1]
        upper = max((i for i in (word_rows if len(word_rows) > 1 else above) if i < lower), default=-1)
        if upper < 0 or not self.has_only_words(upper) or self.coverage(upper) < self.coverage(lower):
            return lower
        between = self.rows[upper + 1 : lower]
        names = [cell for cell in self.rows[upper] if cell != ""]
        if not all(map(is_empty, between)) or names[0].endswith(":"):
            return lower
        known = [as_text(cell) for cell in self.rows[lower] if cell != ""]
        evident_units = _are_units(known) or len(set(known)) == 1
        if self.holds_units(lower) and (len(self.used) > 2 or not between) and evident_units:
            return upper
        if self.holds_units(lower) and not between and self._reads_as_names(upper):
            return upper
        if between or is_comment(self.rows[upper]) or len(set(names)) < len(names):
            return lower
        is_title = len(names[0].split()) > 2 or ":" in names[0] or upper - 1 in above
        lone_word = len(self.value_columns) == 1 and not is_title
        return upper if lone_word or self.coverage(upper) > self.coverage(lower) else lower

    def _names_are_numbers(self) -> bool:
        """Whether the first row of values is a header such as "specimen, 1, 2, 3" or "0, 1, 2"."""
        row = self.rows[self.first]
        rest = self.rows[self.first + 1 :]
        values = [as_text(row[j]) for j in sorted(self.where(self.first, VALUE))]
        if not rest or not all(value.isdecimal() for value in values):
            return False
        if words := self.where(self.first, WORD):
            return not any(other[j : j + 1] == row[j : j + 1] for other in rest for j in words)
        counts_up = values[0] in ("0", "1") and all(int(b) == int(a) + 1 for a, b in pairwise(values))
        fractions = any(not as_text(cell).lstrip("-").isdecimal() for cell in rest[0])
        return counts_up and fractions and len(values) > 1
