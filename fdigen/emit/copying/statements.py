"""Folds one kernel's statements: dead branches go, and loops over parts are unrolled."""

import ast
from itertools import zip_longest
from typing import Any

from fdigen.emit.copying.definitions import Remark, assigned
from fdigen.emit.copying.expressions import Expressions, constant, has_effects
from fdigen.kernels.part import Part

Block = list[ast.stmt]
_LEAVING = (ast.Return, ast.Break, ast.Continue)


def code_of(block: Block) -> Block:
    return [statement for statement in block if not isinstance(statement, Remark)]


class Statements(Expressions):
    def body(self) -> Block:
        """Without the docstring."""
        stores, given = assigned(self.source), {p.arg for p in self.source.args.args}
        self._set_once = {name for name in stores if stores.count(name) == 1} - given
        self._locals, self._as_given = {*stores, *given}, given - {*stores}
        block = self.block(self.source.body[bool(ast.get_docstring(self.source)) :])
        while True:
            size = sum(1 for statement in block for _ in ast.walk(statement))
            block = _without_unread(block, _read_in(block))
            if size == sum(1 for statement in block for _ in ast.walk(statement)):
                break
        if block and isinstance(block[-1], ast.Return) and block[-1].value is None:
            block.pop()
        return block

    def block(self, statements: Block) -> Block:
        folded: Block = []
        for statement in statements:
            new = getattr(self, f"_do_{type(statement).__name__.lower()}")(statement)
            if code_of(new):
                folded += [Remark(text=line) for line in self.file.above(statement)]
                vars(new[0]).setdefault("remark", self.file.beside(statement))
                folded += new
            if folded and isinstance(folded[-1], _LEAVING):
                break
        return folded

    def _do_assert(self, node: ast.Assert) -> Block:
        self.require(self.fold(node.test).value, node, "fails")
        return []

    def _do_break(self, node: ast.Break) -> Block:
        return [ast.Break()]

    def _do_continue(self, node: ast.Continue) -> Block:
        return [ast.Continue()]

    def _do_return(self, node: ast.Return) -> Block:
        self.returned = self.fold(node.value) if node.value else constant(None)
        return [ast.Return(node.value and self.returned.node)]

    def _do_expr(self, node: ast.Expr) -> Block:
        result = self.fold(node.value)
        if isinstance(result.value, list):
            return result.value
        return [] if result.is_known else [ast.Expr(result.node)]

    def _do_if(self, node: ast.If) -> Block:
        test = self.fold(node.test)
        if test.is_known:
            return self.block(node.body if test.value else node.orelse)
        return _branch(test.node, self.block(node.body), self.block(node.orelse))

    def _do_while(self, node: ast.While) -> Block:
        self.require(not node.orelse, node, "has an else")
        return [ast.While(self.text(node.test), self.block(node.body), [])]

    def _do_for(self, node: ast.For) -> Block:
        over = self.fold(node.iter)
        assert isinstance(node.target, ast.Name) and not node.orelse
        name, jumps = node.target.id, _jumps(node.body)
        once = isinstance(over.value, range) and ast.unparse(over.node) == "range(1)"
        if isinstance(over.value, tuple) or (once and not jumps):
            self.require(not jumps, node, "is unrolled, so it cannot break or continue")
            unrolled: Block = []
            for item in over.value:
                self.names[name] = constant(item)
                unrolled += self.block(node.body)
            self.names.pop(name, None)
            return unrolled
        if over.shape == (0,) or (over.is_known and not over.value):
            return []
        body = self.block(node.body)
        return [_loop(name, over.node, body)] if code_of(body) or has_effects(over.node) else []

    def _do_augassign(self, node: ast.AugAssign) -> Block:
        value = self.fold(node.value)
        if value.is_known and isinstance(node.op, ast.BitOr) and not value.value:
            return []
        return [ast.AugAssign(self.text(node.target), node.op, value.node)]

    def _do_assign(self, node: ast.Assign) -> Block:
        target = node.targets[0]
        if any(isinstance(part, ast.Slice) for part in ast.walk(target)):
            return self._entrywise(node)
        if node.targets[1:]:
            return [_assign([self.text(t) for t in node.targets], self.text(node.value))]
        pairs = [(target, node.value)]
        if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
            pairs = list(zip(target.elts, node.value.elts, strict=True))
        kept = []
        for place, value in [(place, self.fold(value)) for place, value in pairs]:
            alias = isinstance(value.node, ast.Name) and value.node.id in self._as_given
            name = ast.unparse(place)
            fixed = (alias or isinstance(value.value, bool)) and name in self._set_once
            if fixed or value.value is None or isinstance(value.value, Part):
                self.names[name] = value
            else:
                kept.append((self.text(place), value.node))
        return _simultaneous(kept)

    def _entrywise(self, node: ast.Assign) -> Block:
        """An assignment to slices, which start at 0 and have no step, becomes loops."""
        slices = (part for part in ast.walk(node) if isinstance(part, ast.Slice))
        self.require(not any(s.lower or s.step for s in slices), node, "has a start or a step")
        self.require(not isinstance(node.value, ast.Call), node, "would call for each entry")
        names = [name for name in "ijmnpq" if name not in self._locals]
        by_shape: dict[tuple[int, ...], list[ast.expr]] = {}
        for target in node.targets:
            by_shape.setdefault(self._entry(target, names)[1], []).append(target)
        loops = []
        for shape, targets in by_shape.items():
            counters = [name if size > 1 else "0" for name, size in zip(names, shape, strict=False)]
            *entries, value = (self._entry(side, counters)[0] for side in (*targets, node.value))
            statement: ast.stmt = _assign(entries, value)
            for counter, size in reversed(list(zip(counters, shape, strict=True))):
                over = ast.parse(f"range({size})", mode="eval").body
                statement = _loop(counter, over, [statement]) if size > 1 else statement
            loops += [statement] * all(shape)
        return loops

    def _entry(self, node: ast.expr, counters: list[str]) -> tuple[Any, tuple[int, ...]]:
        """One entry of an array or a slice, by the counters; and the sizes that they run over."""
        array, given = (node.value, node.slice) if isinstance(node, ast.Subscript) else (node, None)
        whole = self.fold(array)
        if not whole.shape:
            return self.text(node), ()
        written = given.elts if isinstance(given, ast.Tuple) else [given] if given else []
        indices, sizes = list[ast.expr](), list[Any]()
        for size, index in zip_longest(whole.shape, written, fillvalue=ast.Slice()):
            if isinstance(index, ast.Slice):
                indices.append(ast.Name(counters[len(sizes)]))
                sizes.append(self.fold(index.upper).value if index.upper else size)
            else:
                indices.append(self.text(index))
        place = ast.Tuple(indices) if indices[1:] else indices[0]
        return ast.Subscript(whole.node, place), tuple(sizes)


def _jumps(block: Block) -> bool:
    """Whether it has a `break` or a `continue` of the loop whose body it is."""
    branches = (node.body + node.orelse for node in block if isinstance(node, ast.If))
    return any(isinstance(n, ast.Break | ast.Continue) for n in block) or any(map(_jumps, branches))


def _assign(targets: list[Any], value: Any) -> ast.Assign:
    return ast.Assign(targets, value, lineno=0)


def _simultaneous(pairs: list[tuple[Any, Any]]) -> Block:
    if len(pairs) < 2:
        return [_assign([target], value) for target, value in pairs]
    targets, values = zip(*pairs, strict=True)
    return [_assign([ast.Tuple(list(targets))], ast.Tuple(list(values)))]


def _loop(counter: str, over: Any, body: Block) -> ast.For:
    return ast.For(ast.Name(counter), over, body, [], lineno=0)


def _branch(test: Any, body: Block, orelse: Block) -> Block:
    if code_of(body):
        return [ast.If(test, body, orelse if code_of(orelse) else [])]
    if code_of(orelse):
        return [ast.If(ast.UnaryOp(ast.Not(), test), orelse, [])]
    if isinstance(test, ast.BoolOp) and isinstance(test.op, ast.And):
        # C compilers object to a bare `a && f()`.
        *guards, last = test.values
        guard = ast.BoolOp(test.op, guards) if guards[1:] else guards[0]
        return _branch(guard, _branch(last, [], []), [])
    return [ast.Expr(test)] * has_effects(test)


def _read_in(block: Block) -> set[str]:
    nodes = [node for statement in block for node in ast.walk(statement)]
    targets = [target for n in nodes if isinstance(n, ast.Assign) for target in n.targets]
    stored = {id(name) for target in targets for name in getattr(target, "elts", [target])}
    return {n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in stored}


def _without_unread(block: Block, read: set[str]) -> Block:
    """Folding leaves variables that nothing reads."""

    def unread(target: ast.expr) -> bool:
        return isinstance(target, ast.Name) and target.id not in read

    kept: Block = []
    for node in block:
        new = [node]
        if isinstance(node, ast.If):
            new = _branch(node.test, *(_without_unread(b, read) for b in (node.body, node.orelse)))
        elif isinstance(node, ast.For | ast.While):
            node.body = _without_unread(node.body, read)
            head = node.iter if isinstance(node, ast.For) else node.test
            new = [node] * bool(code_of(node.body) or has_effects(head))
        elif isinstance(node, ast.Assign):
            target = node.targets[0]
            if (
                isinstance(target, ast.Tuple)
                and isinstance(node.value, ast.Tuple)
                and not node.targets[1:]
            ):
                pairs = zip(target.elts, node.value.elts, strict=True)
                new = _simultaneous([(t, v) for t, v in pairs if not unread(t) or has_effects(v)])
            elif all(map(unread, node.targets)):
                new = [ast.Expr(node.value)] * has_effects(node.value)
        for statement in new:
            vars(statement)["remark"] = getattr(node, "remark", "")
        kept += new
    return kept
