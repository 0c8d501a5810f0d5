"""Turns a stream of bytes into blocks of whole lines."""

import codecs
import io
from collections.abc import Iterator

from fdigen.errors import DataError

BLOCK_BYTES = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("fdigen-cp1252", _as_windows)


def blocks(stream: io.BufferedIOBase, source: str, live: bool) -> Iterator[str]:
    """Only the last may lack its newline. A live stream's lines come as soon as they are whole."""
    data = _read(stream, live)
    while 0 < len(data) < 4 and (more := _read(stream, live)):
        data += more
    decoder = io.IncrementalNewlineDecoder(_decoder(data), translate=True)
    text = decoder.decode(data)
    if "\0" in text[:1000].rstrip("\0"):
        raise DataError(
            f"{source}: cannot read this kind of file. Save it as CSV, Parquet, xlsx, npz or mat"
        )
    while data:
        end = text.rfind("\n") + 1
        # A quoted cell may hold a newline. A stray quote must not hold up a live stream.
        if not live and text.count('"', 0, end) % 2:
            end = text.rfind("\n", 0, text.rfind('"', 0, end)) + 1 or end
        if end:
            yield text[:end]
        elif len(text) > 4 * BLOCK_BYTES:
            raise DataError(f"{source}: a line is over {4 * BLOCK_BYTES:,} characters long")
        data = _read(stream, live)
        text = text[end:] + decoder.decode(data, final=not data)
    # DOS ends a file with Ctrl-Z, and a power cut with zeros.
    if text := text.rstrip("\x1a\0"):
        yield text


def _read(stream: io.BufferedIOBase, live: bool) -> bytes:
    if not live:
        return stream.read(BLOCK_BYTES)
    try:
        return stream.read1(BLOCK_BYTES)
    except KeyboardInterrupt:  # the usual way to end a live stream
        return b""


def _decoder(head: bytes) -> codecs.IncrementalDecoder:
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    even, odd = head[:200:2], head[1:200:2]
    if encoding is None and 2 * abs(even.count(0) - odd.count(0)) > len(even):
        encoding = "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    if encoding:
        return codecs.getincrementaldecoder(encoding)("replace")
    return codecs.getincrementaldecoder("utf-8-sig")("fdigen-cp1252")
