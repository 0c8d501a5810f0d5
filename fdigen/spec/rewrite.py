"""Edits a spec's text until it says what a new document says. All else stays as it was typed."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from fdigen.spec.yaml_reader import read_yaml

# A change to an anchor shows at its aliases, which the next round puts right.
ROUNDS = 50
_PROPERTIES = re.compile(r"(?:[&!]\S+\s+)*")
_PLAIN = re.compile(r"[\w(.+-][\w ().+*/^<>=-]*")
_COMMENT = re.compile(r"([^\n#]*?\S|)( +)(?=#)")
_SECTION = re.compile(r"detector:( *\{.*)")

Edit = tuple[int, int, str]


@dataclass
class _Node:
    event: Any
    start: int
    end: int
    # For a mapping: keys and values in turn.
    children: list["_Node"] = field(default_factory=list)


def rewritten(text: str, document: dict[str, Any]) -> str:
    """A key that has gone stays as a comment, where it has a line of its own."""
    for _ in range(ROUNDS):
        present = read_yaml(text, "")[0]
        if present == document:
            return text
        for edit in sorted(_edits(text, _tree(text), present, document), reverse=True):
            text = _applied(text, edit)
    raise AssertionError("the edits to the spec do not settle")


def with_name(text: str, name: str) -> str:
    """A spec with no `name` goes by its file's, which a copy in another file would lose."""
    if "name" in read_yaml(text, "")[0]:
        return text
    root = _tree(text)
    first = root.children[0]
    gap = ", " if root.event.flow_style else "\n" + " " * first.event.start_mark.column
    return f"{text[: first.start]}name: {_flow(name)}{gap}{text[first.start :]}"


def dumped(document: dict[str, Any]) -> str:
    """For a spec that had no YAML text. A line for each entry, and each innermost list whole."""
    sections = ("\n".join(_block({key: value}, "")) for key, value in document.items())
    return "".join(("\n" if "\n" in part else "") + part + "\n" for part in sections).lstrip()


def _block(mapping: dict[str, Any], indent: str) -> Iterator[str]:
    for key, value in mapping.items():
        line = f"{indent}{_flow(key)}: {_flow(value)}"
        if isinstance(value, dict) and value and (len(indent) < 4 or len(line) > 90):
            yield f"{indent}{_flow(key)}:"
            yield from _block(value, indent + "  ")
        else:
            yield line


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(k)}: {_flow(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if value is None:
        return "null"
    plain = _PLAIN.fullmatch(value) and value == value.strip() and value not in ("null", "-")
    if plain and not value.startswith(("- ", "---", "...")):
        return str(value)
    return "".join(
        c if c.isprintable() else f"\\U{ord(c):08x}" for c in json.dumps(value, ensure_ascii=False)
    )


def _tree(text: str) -> _Node:
    stack = [_Node(None, 0, 0)]
    for event in yaml.parse(text, Loader=yaml.BaseLoader):
        assert event.start_mark and event.end_mark
        start, end = event.start_mark.index, event.end_mark.index
        if isinstance(event, yaml.CollectionEndEvent):
            node = stack.pop()
            node.end = end if node.event.flow_style else node.children[-1].end
        elif isinstance(event, yaml.NodeEvent):
            stack[-1].children.append(_Node(event, start, start + len(text[start:end].rstrip())))
            if isinstance(event, yaml.CollectionStartEvent):
                stack.append(stack[-1].children[-1])
    return stack[0].children[0]


def _edits(text: str, node: _Node, old: Any, new: Any) -> Iterator[Edit]:
    if old == new:
        return
    if isinstance(node.event, yaml.MappingStartEvent):
        yield from _mapping_edits(text, node, old, new)
    elif isinstance(node.event, yaml.SequenceStartEvent):
        for parts in zip(node.children, old, new, strict=True):
            yield from _edits(text, *parts)
    else:
        anchor = _PROPERTIES.match(text, node.start, node.end)
        space = " " * (text[node.start - 1] == ":")
        yield anchor.end() if anchor else node.start, node.end, space + _flow(new)


def _mapping_edits(text: str, node: _Node, old: Any, new: Any) -> Iterator[Edit]:
    pairs = list(zip(node.children[::2], node.children[1::2], strict=True))
    own = {getattr(key.event, "value", None): (key, value) for key, value in pairs}
    added = {k: v for k, v in new.items() if k not in own and (k not in old or old[k] != v)}
    gone = [key for key in old if key not in new]
    inherits_what_is_gone = any(key not in own for key in gone)
    section = _SECTION.fullmatch(text, text.rfind("\n", 0, node.start) + 1, node.end)
    if node.event.flow_style and section and any(isinstance(v, dict) for v in added.values()):
        # On one line, nobody could read the limits that it gains.
        yield section.start(1), node.end, "".join(f"\n{line}" for line in _block(new, "  "))
    elif inherits_what_is_gone or (node.event.flow_style and (gone or not pairs)):
        start = node.start if node.event.flow_style else pairs[0][0].start
        yield start, node.end, _flow(new)
    elif added:
        yield _insertion(text, node, added)
    else:
        for name, (key, value) in own.items():
            if name in gone:
                lines = text[key.start : value.end].replace("\n", "\n#")
                yield key.start, value.end, f"# {lines}"
            elif name in new:
                yield from _edits(text, value, old[name], new[name])


def _insertion(text: str, node: _Node, added: dict[str, Any]) -> Edit:
    at = node.children[-1].end
    if node.event.flow_style:
        return at, at, ", " + _flow(added)[1:-1]
    at = len(text) if text.find("\n", at) < 0 else text.find("\n", at)
    indent = " " * node.children[0].event.start_mark.column
    gap = "\n" * (not indent)
    return at, at, gap + "".join(f"\n{line}" for line in _block(added, indent))


def _applied(text: str, edit: Edit) -> str:
    """A comment further along the line keeps its column, if there is room."""
    start, end, new = edit
    comment = _COMMENT.match(text, end)
    if (
        comment
        and "\n" not in new + text[start:end]
        and len(comment[2]) > 1
        and "'" not in comment[1]
        and '"' not in comment[1]
    ):
        spaces = max(2, len(comment[2]) + (end - start) - len(new))
        return text[:start] + new + comment[1] + " " * spaces + text[comment.end() :]
    return text[:start] + new + text[end:]
