"""The names that a cell of code reads and writes, found without running it."""

import ast
import symtable
import textwrap
from dataclasses import dataclass, field


@dataclass
class Names:
    """What one cell does with the notebook's names."""

    #: Read before the cell itself defines them.
    read: set[str] = field(default_factory=set)
    #: Read by the cell's functions, and so whenever one of those is called.
    read_later: set[str] = field(default_factory=set)
    #: Given a new value, so that the earlier one no longer matters.
    defined: set[str] = field(default_factory=set)
    #: Defined, perhaps defined, or changed in place.
    changed: set[str] = field(default_factory=set)
    imported: set[str] = field(default_factory=set)


def names_in(code: str) -> Names:
    """Follow a cell's statements in the order in which they run."""
    reader = _Reader()
    reader.visit(ast.parse(code))
    return reader.names


def bound_names(code: str) -> list[str]:
    """The names that the code defines or imports, in the order of their first appearance."""
    symbols = symtable.symtable(code, "<cell>", "exec").get_symbols()
    return [s.get_name() for s in symbols if s.is_assigned() or s.is_imported()]


def free_names(code: str) -> set[str]:
    """The notebook's names that the code reads and does not itself define."""
    names: set[str] = set()
    scopes = [symtable.symtable(code, "<cell>", "exec")]
    for scope in scopes:
        names |= {s.get_name() for s in scope.get_symbols() if s.is_global() and s.is_referenced()}
        scopes += scope.get_children()
    return names - set(bound_names(code))


def _outer_names(node: ast.AST) -> set[str]:
    """The notebook's names that are read inside a function, a class or a comprehension."""
    return free_names("def _():\n" + textwrap.indent(ast.unparse(node), "    "))


class _Reader(ast.NodeVisitor):
    """Assumes that every loop runs at least once."""

    def __init__(self) -> None:
        self.names = Names()

    def _define(self, name: str) -> None:
        self.names.defined.add(name)
        self.names.changed.add(name)

    def _read(self, names: set[str]) -> None:
        self.names.read |= names - self.names.defined

    def _change_in_place(self, node: ast.expr) -> None:
        while isinstance(node, ast.Attribute | ast.Subscript):
            node = node.value
        if isinstance(node, ast.Name):
            self.names.changed.add(node.id)

    def _visit_all(self, *nodes: ast.AST | None) -> None:
        for node in filter(None, nodes):
            self.visit(node)

    def generic_visit(self, node: ast.AST) -> None:
        match node:
            case ast.Name(name, ast.Store()):
                self._define(name)
            case ast.Name(name):
                self._read({name})
            case ast.alias(name, other_name):
                self._define(other_name or name.partition(".")[0])
                self.names.imported.add(other_name or name.partition(".")[0])
            case ast.Assign(targets, value):
                self._visit_all(value, *targets)
            case ast.AnnAssign(target, _, value) | ast.NamedExpr(target, value):
                self._visit_all(value, target)
            case ast.AugAssign(ast.Name(name) as target, _, value):
                self._read({name})
                self._visit_all(value, target)
            case ast.For(target, values, body, otherwise):
                self._visit_all(values, target, *body, *otherwise)
            case ast.If():
                self._visit_branches(node)
            case ast.FunctionDef(name) | ast.ClassDef(name):
                self.names.read_later |= _outer_names(node)
                self._define(name)
            case ast.Lambda():
                self.names.read_later |= _outer_names(node)
            case ast.ListComp() | ast.SetComp() | ast.DictComp() | ast.GeneratorExp():
                self._read(_outer_names(node))
            case ast.Subscript(ctx=ast.Store()) | ast.Attribute(ctx=ast.Store()):
                self._change_in_place(node)
                super().generic_visit(node)
            case ast.Expr(ast.Call(ast.Attribute(owner))):  # such as `rows.append(row)`
                self._change_in_place(owner)
                super().generic_visit(node)
            case _:
                super().generic_visit(node)

    def _visit_branches(self, node: ast.If) -> None:
        """A name counts as defined only if both branches define it."""
        self.visit(node.test)
        before = set(self.names.defined)
        self._visit_all(*node.body)
        in_first_branch = self.names.defined
        self.names.defined = before
        self._visit_all(*node.orelse)
        self.names.defined &= in_first_branch
