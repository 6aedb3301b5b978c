"""What has been added to a control, divided into rules and facts."""

import functools
import os
import re
from collections.abc import Callable
from typing import NamedTuple

from clingo import Control

from overground._native import divide

INCLUDE = re.compile(r'#include\s*"[^"\n]*"\s*\.')
WORDS = re.compile(r'[^(),;"\\]+')
# A shorter text is not remembered, as an application may add its facts one by one.
SHORT = 200


class Piece(NamedTuple):
    """One text. `src/syntax/division.rs` says what each field holds."""

    rules: str
    digest: int
    outline: str
    facts: list[str]
    assumptions: list[str]
    includes: list[str]


class OnlyClingoError(Exception):
    """Only clingo can run a text, or say what is wrong with it."""


def _divide(text: str) -> Piece:
    if "\0" in text or (divided := divide(text)) is None:
        raise OnlyClingoError
    return Piece(*divided)


_divide_once = functools.lru_cache(maxsize=32)(_divide)


def _read(path: str) -> str:
    # A pipe could not be read again by clingo.
    if not os.path.isfile(path):
        raise OnlyClingoError
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read().decode()
    except (OSError, UnicodeError) as error:
        raise OnlyClingoError from error


class Addition:
    """The texts that one call adds, with those that they include."""

    def __init__(self) -> None:
        self.pieces: list[Piece] = []
        self._loaded: set[str] = set()
        # Each text, with the path of its file if it has one.
        self._texts: list[tuple[str, str | None]] = []

    def add(self, text: str, path: str | None = None) -> None:
        self.pieces.append(piece := (_divide if len(text) < SHORT else _divide_once)(text))
        self._texts.append((text, path))
        for name in piece.includes:
            beside = os.path.join(os.path.dirname(path or ""), name)
            self.load(name if os.path.exists(name) else beside)

    def load(self, path: str) -> None:
        """As in clingo, one call reads a file once however often it is named."""
        if (whole := os.path.abspath(path)) not in self._loaded:
            self._loaded.add(whole)
            self.add(_read(path), path)

    def for_later(self, call: Callable[[Control], object]) -> Callable[[Control], object]:
        """A call that adds the same as `call` does now, whatever becomes of the files."""

        def is_unchanged(text: str, path: str | None) -> bool:
            try:
                return path is None or _read(path) == text
            except OnlyClingoError:
                return False

        def add(control: Control) -> None:
            if all(is_unchanged(*each) for each in self._texts):
                call(control)
            else:
                for text, _ in self._texts:
                    control.add("base", [], INCLUDE.sub("", text))

        return add if any(path for _, path in self._texts) else call


class Source:
    def __init__(self) -> None:
        self.pieces: list[Piece] = []

    def rules(self) -> str:
        return "".join(piece.rules for piece in self.pieces)

    def outline(self) -> str:
        return "".join(piece.outline for piece in self.pieces)

    def assumptions(self) -> list[str]:
        return [literal for piece in self.pieces for literal in piece.assumptions]

    def kinds_of_atoms(self) -> frozenset[tuple[str, str, bool]]:
        """For each fact and assumption: its name, the marks that decide its arity, and whether it is a fact."""
        return frozenset(
            (atom.partition("(")[0], WORDS.sub("", atom), atoms is piece.facts)
            for piece in self.pieces
            for atoms in (piece.facts, piece.assumptions)
            for atom in atoms
        )
