"""Turns a stream of bytes into blocks of whole lines."""

import codecs
import io
import re
from collections.abc import Iterator

from fdigen.errors import DataError
from fdigen.spec.byte_order import marked_encoding

BLOCK_BYTES = 1 << 22
LONGEST_LINE = 1 << 24
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")


class Blocks:
    """Only the last may lack its newline. A live stream's lines come as soon as they are whole."""

    def __init__(
        self, stream: io.BufferedIOBase, source: str, live: bool, encoding: str | None
    ) -> None:
        self.stream, self.source, self.live, self.encoding = stream, source, live, encoding
        # Whether bytes that are not UTF-8 were read as Windows' western code page.
        self.guessed = False

    def __iter__(self) -> Iterator[str]:
        data = self._read()
        while 0 < len(data) < 4 and (more := self._read()):
            data += more
        decoder = io.IncrementalNewlineDecoder(self._decoder(data), translate=True)
        text = decoder.decode(data)
        if len(re.findall(r"\0+|[\x01-\x08\x0e-\x19]", text[:1000])) > 3:
            mend = "Give it as a file" if self.live else "Save it as CSV, Parquet, xlsx, npz or mat"
            raise DataError(f"{self.source}: this is binary data of an unknown kind. {mend}")
        while data:
            end = text.rfind("\n") + 1
            # A quoted cell may hold a newline. A stray quote must not hold up a live stream.
            if not self.live and text.count('"', 0, end) % 2:
                end = text.rfind("\n", 0, text.rfind('"', 0, end)) + 1 or end
            if end:
                yield self._mended(text[:end])
            elif len(text) > LONGEST_LINE:
                raise DataError(f"{self.source}: a line is over {LONGEST_LINE:,} characters long")
            data = self._read()
            text = text[end:] + decoder.decode(data, final=not data)
        if text := self._mended(text).rstrip("\x1a"):  # DOS ends a file with Ctrl-Z
            yield text

    def _read(self) -> bytes:
        if not self.live:
            return self.stream.read(BLOCK_BYTES)
        try:
            return self.stream.read1(BLOCK_BYTES)
        except KeyboardInterrupt:  # the usual way to end a live stream
            return b""

    def _mended(self, text: str) -> str:
        if not text.isascii():
            text, count = _NOT_UTF8.subn(
                lambda found: found[0].encode(errors="surrogateescape").decode("cp1252", "replace"),
                text.replace("\ufeff", ""),
            )
            self.guessed |= bool(count)
        return text.replace("\0", "")  # what a power cut leaves

    def _decoder(self, head: bytes) -> codecs.IncrementalDecoder:
        encoding = marked_encoding(head) or self.encoding
        even, odd = head[:200:2].count(0), head[1:200:2].count(0)
        if encoding is None and 4 * abs(even - odd) > len(head[:200]):
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise DataError(f"--encoding: '{encoding}' is unknown. Try cp1252 or utf-8") from None
        if encoding in (None, "utf-8-sig"):
            return codecs.getincrementaldecoder("utf-8")("surrogateescape")
        return codecs.getincrementaldecoder(encoding)("replace")
