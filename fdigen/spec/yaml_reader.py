"""Reads YAML into plain data, and remembers each key's line.

Every scalar stays text, so `NO` is a name and `1e-3` is left to the expression parser.
"""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from fdigen.errors import KeyPath, Place, SpecError
from fdigen.spec import maxima
from fdigen.spec.byte_order import marked_encoding

_UNREADABLE = "\ufffd"
_NULLS = ("", "~", "null")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{n}" for n in ("str", "int", "float", "bool", "seq", "map")}


def read_text(path: Path) -> str:
    """The text of a spec file, whichever way an editor saved it."""
    try:
        with path.open("rb") as file:
            raw = file.read(maxima.SPEC_BYTES + 1)
    except OSError as error:
        raise SpecError(f"{path}: cannot read the spec: {error.strerror}") from None
    except ValueError:
        raise SpecError(f"{str(path)!r} cannot be the name of a file") from None
    if len(raw) > maxima.SPEC_BYTES:
        raise SpecError(f"{path}: the spec is past the limit of {maxima.SPEC_BYTES} bytes")
    encoding = marked_encoding(raw) or "utf-8-sig"
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Run by run, so that one pasted comment does not garble the names elsewhere.
        runs = re.split(rb"([\x80-\xff]+)", raw.removeprefix(codecs.BOM_UTF8))
        text = "".join(map(_decoded, runs))
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def _decoded(run: bytes) -> str:
    """Western text has an accent here and there. A longer run is some other code page's."""
    try:
        return run.decode("utf-8")
    except UnicodeDecodeError:
        return run.decode("cp1252", errors="replace") if len(run) <= 2 else _UNREADABLE


def read_yaml(text: str, file: str) -> tuple[Any, Place]:
    # YAML allows tabs at the end of a line and before a comment, but PyYAML does not.
    text = re.sub(r"[ \t]+(#|$)?", _without_tabs, text, flags=re.MULTILINE)
    try:
        documents = [node for node in _Composer(text, file).documents() if node.value != ""]
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, file) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise SpecError(f"{file}:{line}: a control character. Is this a text file?") from None
    except SpecError:
        raise
    except (ValueError, OverflowError):
        raise SpecError(f"{file}: a backslash escape names no character") from None
    if not documents:
        raise SpecError(f"{file}: the spec is empty. 'fdigen init' writes a starter")
    if documents[1:]:
        line = documents[1].start_mark.line + 1
        raise SpecError(f"{file}:{line}: a second document starts here. Keep one spec in a file")
    reader = _Reader(file)
    return reader.convert(documents[0], reader.root), reader.root


def _without_tabs(blanks: re.Match[str]) -> str:
    return blanks[0] if blanks[1] is None else blanks[0].replace("\t", " ")


class _Composer(yaml.BaseLoader):
    """PyYAML recurses once per level and has no limits of its own."""

    def __init__(self, text: str, file: str) -> None:
        super().__init__(text)
        self.file, self.depth, self.nodes = file, 0, 0

    def documents(self) -> Iterator[Any]:
        while self.check_node():
            yield self.get_node()

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self.nodes += 1
        if self.depth > maxima.NESTING or self.nodes > maxima.SPEC_VALUES:
            raise SpecError(
                f"{self.file}:{self.line + 1}: the spec passes the limit of "
                f"{maxima.SPEC_VALUES} values or {maxima.NESTING} levels"
            )
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


def _syntax_error(error: yaml.MarkedYAMLError, text: str, file: str) -> SpecError:
    mark = error.problem_mark or error.context_mark
    line = mark.line if mark else 0
    message = f"{file}:{line + 1}: not valid YAML: {error.problem}"
    if error.context_mark and error.context_mark.line != line:
        message += f" ({error.context} from line {error.context_mark.line + 1})"
    written = "".join(text.split("\n")[line : line + 1])
    if written.startswith("```"):
        return SpecError(f"{message}. Remove the Markdown fence around the spec")
    if "\t" in written:
        return SpecError(f"{message}. Use spaces, not tabs")
    return SpecError(
        f"{message}. Check the indentation, and quote text that holds : , [ ] {{ or }}"
    )


class _Reader:
    def __init__(self, file: str) -> None:
        self.lines: dict[KeyPath, int] = {}
        self.root = Place(file, self.lines)
        self.values = self.characters = 0

    def convert(self, node: yaml.Node, place: Place) -> Any:
        self.lines.setdefault(place.path, node.start_mark.line + 1)
        self.values += 1
        self.characters += len(node.value)
        too_large = self.values > maxima.SPEC_VALUES or self.characters > 2 * maxima.SPEC_BYTES
        if too_large or len(place.path) > maxima.NESTING:
            raise (self.root / place.path[0]).error(
                f"with its aliases expanded, the spec passes the limit of {maxima.SPEC_VALUES} "
                f"values, {2 * maxima.SPEC_BYTES} characters or {maxima.NESTING} levels"
            )
        _check_node(node, place)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        if isinstance(node, yaml.SequenceNode):
            _check_split(node, node.value, place)
            return [self.convert(item, place / i) for i, item in enumerate(node.value)]
        assert isinstance(node, yaml.ScalarNode)
        return None if not node.style and node.value in _NULLS else node.value

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, Any]:
        _check_split(node, [value for _, value in node.value], place)
        entries: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise place.error("a key must be a name. Quote text that starts with { or [")
            key, line = key_node.value, key_node.start_mark.line + 1
            self.characters += len(key)
            _check_node(key_node, place)
            if node.flow_style and key.isdigit() and value_node.value == "":
                raise (place / key).error("YAML split a number at its comma. Use a decimal point")
            if key in entries:
                first = self.lines[(*place.path, key)]
                self.lines[(*place.path, key)] = line
                raise (place / key).error(f"given twice, on lines {first} and {line}. Keep one")
            self.lines[(*place.path, key)] = line
            entries[key] = self.convert(value_node, place / key)
        merged = entries.pop("<<", [])
        # A mapping's own keys win, and then those of the earlier ones that it merges.
        for inherited in merged if isinstance(merged, list) else [merged]:
            if not isinstance(inherited, dict):
                raise (place / "<<").error("only mappings can be merged")
            entries = inherited | entries
        return entries


def _check_node(node: yaml.Node, place: Place) -> None:
    if isinstance(node, yaml.ScalarNode) and _UNREADABLE in node.value:
        raise place.error("this text is in an unknown code page. Save the file as UTF-8")
    if node.tag not in _PLAIN_TAGS:
        raise place.error(f"the tag '{node.tag[:60]}' means nothing in a spec. Remove it")


def _check_split(parent: yaml.CollectionNode, items: list[yaml.Node], place: Place) -> None:
    """Inside { } or [ ], YAML ends a plain value at the first comma, even within brackets."""
    for item in items[:-1] if parent.flow_style else ():
        plain = isinstance(item, yaml.ScalarNode) and not item.style
        if plain and item.value.count("(") > item.value.count(")"):
            raise SpecError(
                f"{Place(place.file, {(): item.start_mark.line + 1}, place.path)}: YAML split "
                f"'{item.value[:60]}, ...' at the comma. Quote the whole expression: \"...\""
            )
