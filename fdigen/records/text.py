"""Reads delimited text, a block at a time."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence

import polars as pl

from fdigen.errors import DataError
from fdigen.records.cells import is_value
from fdigen.records.columns import squeezed
from fdigen.records.header import COMMENT, SAMPLE_ROWS, Header, find_header, width
from fdigen.records.table import ROW, Batch, Table, without_totals

SEPARATORS = "\t;|, "
_COMMENT_LINE = re.compile(rf'^[ \t]*"?{COMMENT}.*', re.MULTILINE)
# Where the first column names assets or signals, '#2' and '%IW0' are among them.
_HASH = re.compile(r'"?(?:#|%|//)[^\s,;|"]+"?[,;\t|]')
# A spreadsheet that took each line for one cell saves it in quotes.
_QUOTED_LINE = re.compile(r'^"((?:[^"\n]|"")*)"[,;\t]*$', re.MULTILINE)
# Between spaces: a quoted cell, a date with its time, or a word.
_WORD = r"""\"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+"""
_NAME = r"""\"[^"]*"|[^\s#%]\S*(?: [(\[][^)\]]*[)\]])?|\S+"""
# A live stream with no header shows its layout after this many lines.
_LIVE_LINES = 5


def text_table(
    blocks: Iterator[str],
    source: str,
    wanted: set[str],
    keys: Sequence[str],
    share: Callable[[], float | None],
) -> Table:
    """`keys` are the columns that hold names: of assets, or of signals."""
    head, live = "", share() is None
    for block in blocks:
        head += block
        lines = head.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
        if len(lines) == SAMPLE_ROWS:
            break
        if live:
            header = _layout(_unquoted(head).split("\n") if _is_quoted(lines) else lines, wanted)[1]
            rows = len(lines) - 1 - header.start
            if any(map(is_value, header.first)) and (header.matches or rows >= _LIVE_LINES):
                break
    if _is_quoted(head.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]):
        head, blocks = _unquoted(head), map(_unquoted, blocks)
    separator, header = _layout(head.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS], wanted)
    if not header.names:
        raise DataError(f"{source}: there is no header and no data")
    hashes = any(squeezed(key) in ("1", squeezed(header.names[0])) for key in keys)
    start = header.start
    if hashes and header.row is not None:
        below = head.split("\n", start)[header.row + 1 : start]
        start = next(
            (i for i, line in enumerate(below, header.row + 1) if _HASH.match(line)), start
        )
    body = "".join(head.split("\n", start)[start:])

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        line = start + 1
        for block in itertools.chain([body], blocks):
            if not block.endswith("\n"):
                block = _finished(block, table, line)
            if block:
                frame = _parse(_uncommented(block, table, line, hashes), table, line, header.titles)
                yield frame.select(ROW, *map(str, columns)), share()
            line += block.count("\n")

    table = Table(source, header.names, header.first, batches, header.units, separator, live=live)
    table.warnings += header.warnings(table.place)
    if header.row is not None:
        _uncommented(
            "\n".join(head.split("\n", start)[header.row + 1 : start]), table, header.row + 2
        )
    return table


def _is_quoted(lines: Sequence[str]) -> bool:
    numbered = [line for line in lines if re.search(r"\d", line) and not _COMMENT_LINE.match(line)]
    if not numbered or not all(
        map(_QUOTED_LINE.match, numbered[len(numbered) // 2 : -1] or numbered[-1:])
    ):
        return False
    # A single column of numbers such as "1,5" is quoted for their sake.
    inner = [found[1] for found in map(_QUOTED_LINE.match, lines) if found]
    return any(re.search(f"[{SEPARATORS}]", text) and not is_value(text) for text in inner)


def _unquoted(block: str) -> str:
    return _QUOTED_LINE.sub(lambda found: found[1].replace('""', '"'), block)


def _split(line: str, separator: str, word: str = _WORD) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(word, line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _layout(lines: Sequence[str], wanted: set[str]) -> tuple[str, Header]:
    def header(separator: str) -> Header:
        rows = [_split(line, separator) for line in lines]
        if separator == " ":
            usual = next((len(row) for row in rows[::-1] if any(map(is_value, row))), 0)
            rows = [_spaced_names(line, row, usual) for line, row in zip(lines, rows, strict=True)]
        return find_header(rows, wanted)

    filled = [line for line in lines if line.strip() and not _COMMENT_LINE.match(line)]
    numbered = [line for line in filled if re.search(r"\d", line)]
    sample = numbered[len(numbered) // 2 :][-20:]
    faults = {separator: _misfit(sample, separator) for separator in SEPARATORS}
    best = min(faults, key=lambda separator: faults[separator])
    if faults[best] == float("inf"):  # one column, or no data
        best = max(SEPARATORS[:-1], key=lambda separator: header(separator).matches)
        return (" " if header(" ").matches > header(best).matches else best), header(best)
    found = header(best)
    if best == "," and len(found.names) == 1 and all(is_value(line.strip()) for line in sample):
        return ";", header(";")  # one column, with decimal commas
    return best, found


def _misfit(lines: Sequence[str], separator: str) -> float:
    """Cells that still hold several numbers, for each cell that holds one."""
    rows = [_split(line, separator) for line in lines]
    cells = [cell for row in rows for cell in row]
    values = sum(map(is_value, cells))
    if not values or 2 * sum(len(row) > 1 for row in rows) <= len(rows):
        return float("inf")
    mixed = [re.split(f"[{SEPARATORS}]+", cell) for cell in cells if not is_value(cell)]
    clumps = sum(sum(map(is_value, parts)) > 1 for parts in mixed)
    # Spaces also occur within cells, so they separate only where nothing else does.
    return clumps / values + (0.3 if separator == " " else 0.0)


def _spaced_names(line: str, row: list[str], usual: int) -> list[str]:
    """Names may hold a space, as in 'T1 (degC)', or in 'Heater 1' between wider spaces."""
    if len(row) <= usual or all(map(is_value, row)):
        return row
    choices = (_split(line, " ", _NAME), re.split(r"\s{2,}|\t", line.strip()))
    return next((names for names in choices if len(names) - (names[0] in "#%") == usual), row)


def _finished(block: str, table: Table, line: int) -> str:
    """A logger that is stopped leaves half a line, whose last number may lack digits."""
    assert table.separator
    whole, newline, last = block.rpartition("\n")
    cells = _split(last, table.separator)
    if len(cells) >= len(table.names) or not any(map(is_value, cells)):
        return block + "\n"
    place = table.place(line + block.count("\n"))
    table.warnings.append(f"{place}: the last line is cut short, and is left out")
    return whole + newline


def _uncommented(block: str, table: Table, line: int, hashes: bool = False) -> str:
    def blanked(found: re.Match[str]) -> str:
        if _HASH.match(found[0]):
            if hashes:
                return found[0]
            cells = _split(found[0], table.separator or ",")
            looks_like_data = len(cells) == len(table.names) and any(map(is_value, cells))
            if looks_like_data and "comment" not in table.told:
                place = table.place(line + block.count("\n", 0, found.start()))
                table.warn_once(
                    "comment", f"{place}: lines such as {found[0][:40]!r} are taken for comments"
                )
        return ""

    marked = "#" in block or "%" in block or "//" in block
    return _COMMENT_LINE.sub(blanked, block) if marked else block


def _parse(block: str, table: Table, line: int, titles: frozenset[str]) -> pl.DataFrame:
    """Every cell as text, with no empty rows."""
    assert table.separator
    # A spare column shows rows that are too long.
    names = [str(column) for column in range(len(table.names) + 1)]
    if table.separator == " ":
        words = pl.Series(block[:-1].split("\n")).str.extract_all(_WORD.replace('\\"', '"'))
        cells = {name: words.list.get(int(name), null_on_oob=True) for name in names}
        frame = pl.DataFrame(cells).select(pl.all().str.strip_chars('"')).with_row_index(ROW, line)
    else:
        frame = _delimited(block, table.separator, names, line)
    filled = [pl.col(name).str.strip_chars().str.len_bytes().fill_null(0) > 0 for name in names]
    frame = frame.filter(pl.any_horizontal(filled))
    # Logs that were joined end to end repeat their titles, whose numbers are no readings.
    if (
        titles
        and (again := frame["0"].str.strip_chars().is_in(list(titles)).fill_null(False)).any()
    ):
        place = table.place(frame[ROW][again.arg_true()[0]])
        table.warn_once("titles", f"{place}: lines that repeat those above the data are left out")
        frame = frame.filter(~again)
    odd = filled[-1] | ~filled[-2] if table.separator == " " else filled[-1]
    if len(ragged := frame.filter(odd)[ROW]):
        lines = block.split("\n")
        for row in ragged:
            _report_ragged(table, row, lines[row - line])
        frame = frame.filter(~odd)
    return without_totals(frame, table)


def _report_ragged(table: Table, row: int, text: str) -> None:
    cells = _split(text, table.separator or ",")
    cause = (
        f"{table.place(row)}: this line has {width(cells)} cells for {len(table.names)} columns: "
        f"{text[:80]!r}"
    )
    # Neither a footer's sentence nor one garbled line of a live stream should stop the work.
    if table.live or 2 * sum(map(is_value, cells)) < len(cells):
        table.warnings.append(f"{cause}. It is left out")
    else:
        raise DataError(
            f"{cause}. Give every column a name and a cell, and quote cells that hold the separator"
        )


def _delimited(block: str, separator: str, names: list[str], line: int) -> pl.DataFrame:
    # Polars is quick, but takes only quotes that open a cell, and does not count lines.
    if '"' not in block or not re.search(rf'[^"\n{separator}]"[^"\n{separator}]|[ ]"', block):
        try:
            frame = pl.read_csv(
                f"{separator.join(names)}\n{block}".encode(),
                separator=separator,
                infer_schema=False,
                truncate_ragged_lines=True,
            )
            if frame.height == block.count("\n"):
                return frame.with_row_index(ROW, line)
        except pl.exceptions.PolarsError:
            pass
    rows = [
        (line + at, *cells[: len(names)], *[None] * (len(names) - len(cells)))
        for at, cells in _records(block[:-1].split("\n"), separator)
    ]
    return pl.DataFrame(rows, {ROW: pl.Int64} | dict.fromkeys(names, pl.String), orient="row")


def _records(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """A quote that is never closed properly must not swallow the lines after it."""
    at = 0
    while at < len(lines):
        ahead = (lines[i] + "\n" for i in range(at, min(at + 20, len(lines))))
        reader = csv.reader(ahead, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            cells, taken = next(reader), reader.line_num
        except csv.Error:
            text = lines[at]
            cells = text.split(separator) if text.count('"') % 2 else _split(text, separator)
            taken = 1
        yield at, cells
        at += taken
