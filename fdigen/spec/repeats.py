"""`repeat`: writes out the keys, list items and sums that hold an index."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from fdigen.errors import KeyPath, Place, suggestion
from fdigen.spec import maxima
from fdigen.spec.parser import NAME, names_in
from fdigen.spec.scope import Scope
from fdigen.spec.symbols import number

# Each index that is bound, with its position among its values.
Binding = Mapping[str, int]

_MARK = re.compile(rf"\$|(?<![\w.])sum\s*\(\s*({NAME.pattern})\s*,")
_WHOLE = re.compile(r"[0-9]{1,9}")
_PROSE = ("name", "description")


def expanded(data: Any, root: Place) -> tuple[Any, Place]:
    """The spec with no `repeat` left, and a root whose lines are those of the written entries."""
    if not isinstance(data, dict) or "repeat" not in data:
        return data, root
    expansion = _Expansion(_indices(data, root / "repeat"), root)
    sections = {
        key: value if key in _PROSE else expansion.value(value, {}, root / key, (key,))
        for key, value in data.items()
        if key != "repeat"
    }
    lines = {path: line for path, line in root.lines.items() if len(path) < 2} | expansion.lines
    return sections, Place(root.file, lines)


def folded(written: Any, document: Any) -> Any:
    """`written`, with its `repeat`, changed so that it expands to `document`.

    An entry that differs from what a repeated one gives is written out beside it.
    """
    if "repeat" not in written:
        return document
    root = Place("<spec>")

    def changed(typed: Any, old: Any, new: Any) -> Any:
        if old == new:
            return typed
        if not all(isinstance(part, dict) for part in (typed, old, new)):
            return new
        kept = {key: value for key, value in typed.items() if key in new or key not in old}
        return kept | {
            key: changed(typed.get(key), old.get(key), value)
            for key, value in new.items()
            if key not in old or old[key] != value
        }

    result = changed(written, expanded(written, root)[0], document)
    # Nothing that is written out can take a repeated entry away.
    return result if expanded(result, root)[0] == document else document


def _indices(data: dict[str, Any], place: Place) -> dict[str, list[str]]:
    given, parameters = data["repeat"] or {}, data.get("parameters")
    if not isinstance(given, dict):
        raise place.error("expected a mapping such as {i: 12} or {side: [left, right]}")
    if len(given) > maxima.INDICES:
        raise place.error(f"past the limit of {maxima.INDICES} indices")
    indices = {}
    for name, values in given.items():
        if not NAME.fullmatch(name) or len(name) > 100:
            raise (place / name).error(f"{name[:60]!r} is no name for an index. Use a letter")
        if isinstance(values, str):
            count = parameters.get(values, values) if isinstance(parameters, dict) else values
            if not _WHOLE.fullmatch(str(count)):
                raise (place / name).error("give a count, such as 12, or a list of words")
            values = [str(n + 1) for n in range(min(int(count), maxima.REPEAT + 1))]
        if not isinstance(values, list) or not 1 <= len(values) <= maxima.REPEAT:
            raise (place / name).error(f"an index takes 1 to the limit of {maxima.REPEAT} values")
        for i, value in enumerate(values):
            if not (isinstance(value, str) and re.fullmatch(r"\w{1,100}", value)):
                raise (place / name / i).error("write a whole number, or a word")
            if value in values[:i]:
                raise (place / name / i).error(f"'{value}' is listed twice. Keep one")
        indices[name] = values
    return indices


class _Expansion:
    """`place` is where a value was written, and `path` where it ends up."""

    def __init__(self, indices: dict[str, list[str]], root: Place) -> None:
        self.indices, self.root = indices, root
        self.lines: dict[KeyPath, int] = {}
        self.values = self.characters = 0
        self.shifts: dict[tuple[Any, ...], int] = {}
        self.longest_first = sorted(indices, key=len, reverse=True)

    def value(self, value: Any, bound: Binding, place: Place, path: KeyPath) -> Any:
        self._spend(place, values=1)
        if place.path in place.lines:
            self.lines[path] = place.lines[place.path]
        if isinstance(value, dict):
            return {
                key: self.value(value[typed], binding, place / typed, (*path, key))
                for key, (typed, binding) in self._keys(value, bound, place).items()
            }
        if isinstance(value, list):
            items: list[Any] = []
            for i, item in enumerate(value):
                free = self._free(item, bound, place / i)
                # A matrix's rows take the first index, and leave the others to their entries.
                free = free[:1] if isinstance(item, list) else free
                for binding in self._bindings(free, bound, place / i):
                    items.append(self.value(item, binding, place / i, (*path, len(items))))
            return items
        return self._text(value, bound, place) if isinstance(value, str) else value

    def _keys(
        self, mapping: dict[str, Any], bound: Binding, place: Place
    ) -> dict[str, tuple[str, Binding]]:
        """Each key's written entry. The most particular wins, and stands where the rule does."""
        found: dict[str, list[tuple[str, Binding]]] = {}
        entries = []
        for typed in mapping:
            free = self._free(typed, bound, place / typed)
            for binding in self._bindings(free, bound, place / typed):
                key = self._text(typed, binding, place / typed)
                if "$" in key:
                    near = suggestion(key.partition("$")[2], self.indices)
                    raise (place / typed).error(f"'repeat' has no such index. {near}")
                found.setdefault(key, []).append((typed, binding))
                entries.append((key, binding))
        for key, rivals in found.items():
            rivals.sort(key=lambda entry: len(entry[1]))
            if rivals[1:] and len(rivals[1][1]) == len(rivals[0][1]):
                raise (place / rivals[1][0]).error(
                    f"'{key[:100]}' comes out twice. Write it out, or keep the indices apart with _"
                )
        return {key: found[key][0] for key, binding in entries if binding is found[key][-1][1]}

    def _bindings(self, free: list[str], bound: Binding, place: Place) -> Iterator[Binding]:
        counts = [len(self.indices[name]) for name in free]
        self._spend(place, values=math.prod(counts) if free else 0)
        for positions in itertools.product(*map(range, counts)):
            yield {**bound, **dict(zip(free, positions, strict=True))}

    def _free(self, value: Any, bound: Iterable[str], place: Place) -> list[str]:
        """The indices that a value holds and that nothing in or around it binds."""
        bound, found = set(bound), set()
        if isinstance(value, dict):
            for key, item in value.items():
                found.update(self._free(item, {*bound, *self._free(key, bound, place)}, place))
        elif isinstance(value, list):
            found.update(name for item in value for name in self._free(item, bound, place))
        elif isinstance(value, str):
            for kind, text, index in self._pieces(value, place):
                if kind == "sum":
                    found.update(self._free(text, {*bound, index}, place))
                elif kind == "index":
                    found.update(names_in(text))
        return [name for name in self.indices if name in found and name not in bound]

    def _pieces(self, text: str, place: Place) -> Iterator[tuple[str, str, str]]:
        """Plain text, an index's expression, or a sum's term with its index."""
        start = 0
        while mark := _MARK.search(text, start):
            yield "plain", text[start : mark.start()], ""
            start = mark.end()
            index = next((n for n in self.longest_first if text.startswith(n, start)), None)
            if mark[1] in self.indices:
                start, term = _enclosed(text, start, place)
                yield "sum", term.strip(), mark[1]
            elif not mark[1] and text.startswith("(", start):
                start, expression = _enclosed(text, start + 1, place)
                yield "index", expression.strip(), ""
            elif not mark[1] and index:
                start += len(index)
                yield "index", index, ""
            else:
                yield "plain", mark[0], ""
        yield "plain", text[start:], ""

    def _text(self, text: str, bound: Binding, place: Place) -> str:
        parts: list[str] = []
        for kind, piece, index in self._pieces(text, place):
            if kind == "sum":
                terms = (self._text(piece, b, place) for b in self._bindings([index], bound, place))
                simple = re.fullmatch(r"[\w$*/^ ]+", piece)
                piece = f"({' + '.join(term if simple else f'({term})' for term in terms)})"
            elif kind == "index":
                piece = self._index(piece, bound, place)
                if piece.startswith("-") and re.match(r"\w", parts[-1][-1:]):
                    raise place.error(f"a name would get the index {piece}. Write this entry out")
                piece = f"({piece})" if piece.startswith("-") else piece
            self._spend(place, characters=len(piece))
            parts.append(piece)
        return "".join(parts)

    def _index(self, text: str, bound: Binding, place: Place) -> str:
        """Numbers are reckoned with as they are, and words by their position."""
        used = [name for name in dict.fromkeys(names_in(text)) if name in self.indices]
        for name in (name for name in used if name not in bound):
            raise place.error(
                f"no key or list item around this holds '${name}'. Put it in one, or add over "
                f"it with sum({name}, ...)"
            )
        now = {name: self.indices[name][bound[name]] for name in used}
        if text in now:
            return now[text]
        words = [name for name in used if not all(map(_WHOLE.fullmatch, self.indices[name]))]
        numbers = {name: bound[name] + 1 if name in words else int(now[name]) for name in used}
        key = (text, *numbers.values())
        if key not in self.shifts:
            # Reckoning costs far more than copying.
            self._spend(place, values=100, characters=20 * len(text))
            scope = Scope({}, {}, {name: number(value) for name, value in numbers.items()})
            self.shifts[key] = scope.whole_number(scope.expression(text, place), place)
        result = self.shifts[key]
        if not words:
            return str(result)
        if words[1:] or not 1 <= result <= len(self.indices[words[0]]):
            raise place.error(f"'{now[words[0]]}' has no neighbour $({text}). Write its entry out")
        return self.indices[words[0]][result - 1]

    def _spend(self, place: Place, values: int = 0, characters: int = 0) -> None:
        self.values += values
        self.characters += characters
        if self.values > 2 * maxima.SPEC_VALUES or self.characters > 2 * maxima.SPEC_BYTES:
            raise place.error(
                f"with 'repeat' written out, the spec passes the limit of {2 * maxima.SPEC_VALUES} "
                f"keys and values, or {2 * maxima.SPEC_BYTES} characters"
            )


def _enclosed(text: str, start: int, place: Place) -> tuple[int, str]:
    """Where the bracket that is open at `start` has closed, and what stands before that."""
    depth = 1
    for bracket in re.compile(r"[()]").finditer(text, start):
        depth += 1 if bracket[0] == "(" else -1
        if depth > maxima.NESTING:
            raise place.error(f"the expression is nested past the limit of {maxima.NESTING}")
        if not depth:
            return bracket.end(), text[start : bracket.start()]
    raise place.error("a bracket after '$' or 'sum' is never closed")
