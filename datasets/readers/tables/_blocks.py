"""The rows among the data that are no measurements: the head of each further block, and summaries."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ._header import GAP, VALUE, WORD, Header, Row, as_text, is_empty, kind
from ._options import caution, tidy

SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|mean(?: value)?|average|avg|median|m(?:ax|in)(?:imum)?|st(?:an)?d(?:ard)?"
    r"\.? ?(?:dev(?:iation)?)?|summe|gesamt|mittelwert|standardabweichung)\.?:?",
    re.IGNORECASE,
)
# Rows. A longer stretch after an empty row is more data, and not a summary of the block.
_MAX_SUMMARY_ROWS = 3


def drop_between_blocks(rows: Sequence[Row], body: dict[int, Row], header: Header) -> list[int]:
    """Where the header is repeated, remove from ``body`` the rows between the blocks of data, with a warning.

    Returns the row numbers of the repeated headers if the blocks seem to be different tests, which they do
    if the rows between them differ from those above the first header. Otherwise the list is empty.
    """
    if header.place is None or len(header.names) < 2 or not body:
        return []
    names = rows[header.place]
    repeats = [i + 1 for i in range(header.start, len(rows)) if rows[i] == names]
    if not repeats:
        return []
    preamble = [row for row in rows[: header.place] if not is_empty(row)]
    first_row = next(iter(body.values()))
    value_columns = [j for j, cell in enumerate(first_row) if kind(cell) == VALUE]
    unit_rows = rows[header.place + 1 : header.start]

    dropped: list[int] = []
    for start, stop in pairwise([header.start, *repeats, len(rows) + 1]):
        block = [number for number in range(start + 1, stop) if number in body]
        while block and body[block[0]] in unit_rows:
            del body[block.pop(0)]
        # Work back from the block's end: first the next header's preamble, then any summary of the block.
        if stop <= len(rows):
            for expected in reversed(preamble):
                if len(block) > 1 and _cell_kinds(body[block[-1]]) == _cell_kinds(expected):
                    dropped.append(block.pop())
        while len(block) > 1 and not _is_reading(body[block[-1]], value_columns):
            dropped.append(block.pop())
        # A few rows of numbers that an empty row sets apart are a summary too.
        after_empty = [k for k in range(1, len(block)) if is_empty(rows[block[k] - 2])]
        if len(after_empty) == 1:
            split = after_empty[0]
            if len(block) - split <= min(_MAX_SUMMARY_ROWS, split // 2):
                dropped += block[split:]

    unexpected = sorted(number for number in dropped if body[number] not in preamble)
    if unexpected:
        caution(
            f"Rows that stand between the blocks of data were left out: {_describe_rows(unexpected, body)}."
        )
    for number in dropped:
        del body[number]
    return repeats if unexpected else []


def drop_summaries(body: dict[int, Row]) -> None:
    """Remove rows such as "Mean" from among the data, and say so. Those at the end are left for a footer."""
    found = [n for n, row in body.items() if _is_summary(row)]
    if not found or found[0] == next(iter(body)) or 2 * len(found) > len(body):
        return
    last = max(body.keys() - found)
    found = [n for n in found if n < last]
    if found:
        caution(
            "Summary rows among the data, such as totals or means, were left out: "
            f"{_describe_rows(found, body)}."
        )
    for number in found:
        del body[number]


def _is_summary(row: Row) -> bool:
    first = next((cell for cell in row if cell != ""), "")
    return isinstance(first, str) and first[:1].isalpha() and bool(SUMMARY.fullmatch(first))


def _is_reading(row: Row, value_columns: list[int]) -> bool:
    """Whether a row has values where the data do. One faulty cell among them is for the columns to name."""
    kinds = [kind(row[j]) for j in value_columns if j < len(row)]
    labelled = bool(value_columns) and value_columns[0] == 0 and kinds[0] == WORD
    return not (labelled or _is_summary(row) or kinds.count(WORD) > kinds.count(VALUE))


def _cell_kinds(row: Row) -> list[str]:
    kinds = [kind(cell) for cell in row]
    while kinds and kinds[-1] == GAP:
        kinds.pop()
    return kinds


def _describe_rows(numbers: list[int], body: dict[int, Row]) -> str:
    shown = tidy(" ".join(map(as_text, body[numbers[0]])))[:60]
    return f"row {numbers[0]} ({shown!r})" + (f" and {len(numbers) - 1} more" if len(numbers) > 1 else "")
