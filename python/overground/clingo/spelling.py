"""Whether the text of a symbol or a statement says what that does. An application may give them any name."""

import functools
import re

from clingo import Symbol, SymbolType, ast

NAME, VARIABLE = re.compile(r"(?!not$)[_']*[a-z][A-Za-z0-9_']*"), re.compile(r"_|[_']*[A-Z][A-Za-z0-9_']*")


@functools.lru_cache(maxsize=1 << 16)
def _constants_in(symbol: Symbol) -> frozenset[str] | None:
    """None if one of its names is none."""
    if symbol.type != SymbolType.Function:
        return frozenset()
    name, inner = symbol.name, list(map(_constants_in, symbol.arguments))
    if None in inner or (name and not NAME.fullmatch(name)):
        return None
    return frozenset().union(*filter(None, inner)) if inner else frozenset([name])


def is_faithful(symbol: Symbol, defined: frozenset[str]) -> bool:
    """In a text, the constants that are `defined` would be replaced."""
    constants = _constants_in(symbol)
    return constants is not None and constants.isdisjoint(defined)


class _Names(ast.Transformer):
    are_faithful = True

    def visit_Variable(self, variable: ast.AST) -> ast.AST:
        self.are_faithful &= VARIABLE.fullmatch(variable.name) is not None
        return variable

    def visit_SymbolicTerm(self, term: ast.AST) -> ast.AST:
        self.are_faithful &= _constants_in(term.symbol) is not None
        return term

    def visit_Function(self, function: ast.AST) -> ast.AST:
        self.are_faithful &= not function.name or NAME.fullmatch(function.name) is not None
        self.visit_children(function)
        return function


@functools.lru_cache(maxsize=1 << 16)
def has_faithful_text(statement: ast.AST) -> bool:
    names = _Names()
    names(statement)
    return names.are_faithful
