"""Gathers the functions and constants that a module's roots need, each under its own name."""

import ast
import inspect
import re
import sys
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from fdigen.emit.copying.definitions import KernelFile, assigned, kernel_file, meaning_of
from fdigen.emit.copying.expressions import Folded, called, constant, has_effects
from fdigen.emit.copying.statements import Block, Statements, code_of
from fdigen.emit.copying.writing import function_text
from fdigen.emit.python.literals import WIDTH, assignment
from fdigen.emit.state.layout import Layout
from fdigen.kernels import loops, verdict
from fdigen.kernels.part import Part

# Traced code may use the functions and constants of these by name.
_LIBRARIES = (loops, verdict)
_PRIVATE = re.compile(r"(?<![\w.])_\w+")
# A function whose one statement is no longer than this is written out where it is called.
_LONGEST_INLINED = 72


@dataclass(frozen=True)
class Definition:
    """`owner` is the part that it belongs to, if any."""

    owner: Part | None
    text: str
    is_function: bool = False


@dataclass(frozen=True)
class _Kernel:
    name: str
    parameters: list[str]
    body: Block
    # What it returns, if that is all that it does.
    result: Folded | None


class Copier:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._definitions: dict[str, Definition] = {}
        self._origins: dict[str, Any] = {}
        self._kernels: dict[Any, _Kernel] = {}
        # The kernels that change nothing.
        self._readers: set[str] = set()

    def root(self, function: Callable[..., Any]) -> str:
        return self._kernel(function).name

    def needed_by(self, text: str) -> list[Definition]:
        """What the text uses, directly or not, each after what it uses itself."""
        found: dict[Definition, None] = {}

        def visit(user: str) -> None:
            for name in dict.fromkeys(_PRIVATE.findall(user)):
                if name not in seen:
                    seen.add(name)
                    if definition := self._definitions.get(name) or self._from_library(name):
                        visit(definition.text)
                        found[definition] = None

        seen: set[str] = set()
        visit(text)
        return list(found)

    def call(self, function: Callable[..., Any], arguments: list[Folded]) -> Folded:
        """A call that comes to nothing is a constant, and one to a single statement is that."""
        kernel = self._kernel(function)
        code, given = code_of(kernel.body), dict(zip(kernel.parameters, arguments, strict=True))
        if not any(self.writes(argument.node) for argument in arguments):
            if not code:
                return constant(None)
            if kernel.result and kernel.result.is_known and not has_effects(code[0]):
                return kernel.result
            if len(code) == 1 and self._can_be_inlined(code[0], given):
                inlined = _Substitution(given).visit(deepcopy(code[0]))
                return Folded(inlined.value) if kernel.result else Folded(None, [inlined])
        state = [Folded(ast.Name("s"))] * inspect.ismethod(function)
        return called(kernel.name, [*state, *arguments])

    def writes(self, node: ast.AST | None) -> bool:
        """Whether it calls what may change the state, as any traced function may."""
        calls = (n for n in ast.walk(node or ast.Pass()) if isinstance(n, ast.Call))
        names = {ast.unparse(call.func) for call in calls}
        return any(name.startswith("_") for name in names - self._readers)

    def _can_be_inlined(self, statement: ast.stmt, given: dict[str, Folded]) -> bool:
        if hasattr(statement, "body") or len(ast.unparse(statement)) > _LONGEST_INLINED:
            return False
        uses = [node.id for node in ast.walk(statement) if isinstance(node, ast.Name)]
        # An argument is then evaluated where it is used, which must be before anything is written.
        last = statement.value if isinstance(statement, ast.Expr | ast.Return) else None
        in_time = not any(map(self.writes, ast.iter_child_nodes(last or statement)))
        return all(
            isinstance(value.node, ast.Name | ast.Constant)
            or (in_time and uses.count(name) <= 1 and not has_effects(value.node))
            for name, value in given.items()
        )

    def setting(self, part: Part, attribute: str) -> str:
        name = self._claim(_joined(part.label, attribute).upper(), (part, attribute))
        if name not in self._definitions:
            text, meaning = (
                assignment(name, getattr(part, attribute)),
                meaning_of(type(part), attribute),
            )
            beside = f"{text}  # {meaning}"
            if meaning:
                fits = len(beside) <= WIDTH and "\n" not in text
                text = beside if fits else f"# {meaning[0].upper()}{meaning[1:]}.\n{text}"
            self._definitions[name] = Definition(part, text)
        return name

    def constant(self, file: KernelFile, name: str) -> str:
        """A kernel's own, which is copied as it is written, with its comment."""
        file = file.origin(name)
        if f"_{name}" not in self._definitions:
            node = file.assignment(name)
            assert isinstance(node, ast.Assign), name
            text = "\n".join([*(f"# {c}" for c in file.above(node) if c), *file.text_of(node)])
            own = assigned(node)
            for used in {
                n.id for n in ast.walk(node) if isinstance(n, ast.Name) and n.id.isupper()
            }:
                text = re.sub(rf"\b{used}\b", f"_{used}", text)
                if used not in own:
                    self.constant(file, used)
            self._definitions |= dict.fromkeys((f"_{n}" for n in own), Definition(None, text))
        return self._claim(name, file)

    def _claim(self, wish: str, origin: Any) -> str:
        assert self._origins.setdefault(f"_{wish}", origin) == origin, f"two meanings of _{wish}"
        return f"_{wish}"

    def _from_library(self, name: str) -> Definition | None:
        for library in _LIBRARIES:
            found = getattr(library, name[1:], None)
            if inspect.isfunction(found) and sys.modules[found.__module__] is library:
                return self._definitions[self.root(found)]
            if isinstance(found, int | float):
                return self._definitions[self.constant(kernel_file(library.__name__), name[1:])]
        return None

    def _kernel(self, function: Any) -> _Kernel:
        if function in self._kernels:
            return self._kernels[function]
        owner, plain = getattr(function, "__self__", None), getattr(function, "__func__", function)
        name = self._claim(_joined(owner.label if owner else "", plain.__name__), function)
        parameters = list(inspect.signature(function).parameters)
        folder = Statements(self, plain, {"self": constant(owner)})
        body = folder.body()
        only_returns = [type(statement) for statement in code_of(body)] == [ast.Return]
        kernel = _Kernel(name, parameters, body, folder.returned if only_returns else None)
        if not any(_stores(statement) or self.writes(statement) for statement in body):
            self._readers.add(name)

        decorator = getattr(plain, "decorator", "_jit_general" if parameters else "_jit")
        first = ["s"] * bool(owner)
        if decorator == "_entry_point":
            first, body = ["memory"], [*ast.parse("s = _state(memory)").body, *body]
        head, doc = f"{name}({_listed(first, parameters)})", ast.get_docstring(folder.source)
        self._definitions[name] = Definition(owner, function_text(decorator, head, doc, body), True)
        return self._kernels.setdefault(function, kernel)


def _joined(label: str, name: str) -> str:
    return f"{label}_{name}" if label else name


def _listed(*groups: Iterable[str]) -> str:
    return ", ".join(name for group in groups for name in group)


def _stores(statement: ast.stmt) -> bool:
    """Whether it assigns to anything but variables."""
    targets = [t for n in ast.walk(statement) if isinstance(n, ast.Assign) for t in n.targets]
    targets += [n.target for n in ast.walk(statement) if isinstance(n, ast.AugAssign)]
    return any(isinstance(n, ast.Attribute | ast.Subscript) for t in targets for n in ast.walk(t))


class _Substitution(ast.NodeTransformer):
    def __init__(self, given: dict[str, Folded]) -> None:
        self.given = given

    def visit_Name(self, node: ast.Name) -> Any:
        return self.given[node.id].node if node.id in self.given else node
