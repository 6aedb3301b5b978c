"""The parts, the externals and the levels of some rules."""

from collections.abc import Sequence
from typing import NamedTuple

from clingo import Symbol, SymbolType, ast

Part = tuple[str, tuple[Symbol, ...]]


class External(NamedTuple):
    part: str
    name: str
    # For each argument: the position of the part's parameter, if it is just that.
    parameters: tuple[int | None, ...]

    def may_declare(self, atom: Symbol, part: Part) -> bool:
        name, values = part
        if (name, atom.name, len(atom.arguments)) != (self.part, self.name, len(self.parameters)):
            return False
        pairs = zip(self.parameters, atom.arguments, strict=True)
        return all(at is None or values[at : at + 1] == (value,) for at, value in pairs)


class Outline:
    def __init__(self, text: str) -> None:
        self.parts: set[tuple[str, int]] = set()
        self.externals: list[External] = []
        # Whether an external may be true or free until it is assigned.
        self.has_defaults = False
        # The levels of the costs, with None for those that are computed.
        self.levels: set[int | None] = set()
        self._part: tuple[str, Sequence[str]] = ("base", [])
        ast.parse_string(text, self._add)

    def _add(self, statement: ast.AST) -> None:
        match statement.ast_type:
            case ast.ASTType.Program:
                self._part = (statement.name, [parameter.name for parameter in statement.parameters])
                self.parts.add((statement.name, len(statement.parameters)))
            case ast.ASTType.External:
                self.has_defaults |= str(statement.external_type) != "false"
                for each in statement.unpool():
                    self._add_external(each.atom.symbol)
            case ast.ASTType.Minimize:
                level = str(statement.priority)
                self.levels.add(int(level) if level.lstrip("-").isdigit() else None)

    def _add_external(self, atom: ast.AST) -> None:
        part, parameters = self._part
        if atom.ast_type == ast.ASTType.UnaryOperation:
            atom = atom.argument
        function = atom.symbol if atom.ast_type == ast.ASTType.SymbolicTerm else atom
        arguments = map(str, function.arguments)
        positions = tuple(parameters.index(text) if text in parameters else None for text in arguments)
        self.externals.append(External(part, function.name, positions))

    def may_be_external(self, atom: Symbol) -> bool:
        signature = (atom.name, len(atom.arguments)) if atom.type == SymbolType.Function else None
        return any((external.name, len(external.parameters)) == signature for external in self.externals)

    def may_lack_a_level(self, found: int) -> bool:
        """Whether clingo may list more levels than a session has found, with a cost of 0."""
        if None in self.levels:
            return found == 0 or bool(self.externals)
        return found < len(self.levels)
