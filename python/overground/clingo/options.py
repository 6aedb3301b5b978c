"""What the options of a control mean. clingo itself reads those that say which answers are wanted."""

import functools
import re
from typing import Any, Literal, NamedTuple

from clingo import Control

OPTION = re.compile(r"(-[a-zA-Z]|--[a-z-]+)[= ]?(.*)", re.DOTALL)
# The options that a session honours, or that only tune the search. One that chooses the first answer is not among them.
WITH_VALUE = {"-c", "--const", "-n", "--models", "-e", "--enum-mode", "--opt-mode", "-W", "--warn"}
WITH_VALUE |= {"-t", "--parallel-mode", "--opt-strategy", "--configuration"}
WITHOUT_VALUE = {"--project", "--single-shot", "--stats"}
# The entries of `configuration.solve` that a session honours.
SETTINGS = ("models", "enum_mode", "opt_mode", "project")

Settings = tuple[tuple[str, str], ...]


@functools.lru_cache(maxsize=256)
def constants_of(arguments: tuple[str, ...]) -> dict[str, str] | None:
    """None if one of the options is clingo's alone."""
    constants, words = {}, iter(arguments)
    for word in words:
        flag, value = option.groups() if (option := OPTION.fullmatch(word)) else (word, "")
        if flag in WITH_VALUE:
            name, _, term = (value or next(words, "")).partition("=")
            if flag in ("-c", "--const"):
                constants[name.strip()] = term
        elif flag not in WITHOUT_VALUE and not word.isdigit():
            return None
    return constants


@functools.lru_cache(maxsize=256)
def settings_of(arguments: tuple[str, ...], given: Settings) -> dict[str, str]:
    """Each of `SETTINGS`, as clingo spells it."""
    control = Control(arguments, message_limit=0)
    configuration: Any = control.configuration
    for name, value in given:
        setattr(configuration.solve, name, value)
    return {name: getattr(configuration.solve, name) for name in SETTINGS}


class Goal(NamedTuple):
    # How many models are wanted, if that has been said. 0 is all.
    models: int | None
    enum_mode: Literal["answers", "brave", "cautious"]
    opt_mode: Literal["opt", "optN", "enum", "ignore"]
    project: str

    def most_models(self, has_costs: bool) -> int:
        """Unless it is told otherwise, clingo gives one model, or under `optN` all optimal ones."""
        return int(not (has_costs and self.opt_mode == "optN")) if self.models is None else self.models

    def optimises(self) -> bool:
        return self.opt_mode in ("opt", "optN")


@functools.lru_cache(maxsize=256)
def goal_of(arguments: tuple[str, ...], given: Settings) -> Goal | None:
    """None if a session cannot give the models that clingo would."""
    settings: dict[str, Any] = settings_of(arguments, given)
    models, enum_mode, opt_mode = int(settings["models"]), settings["enum_mode"], settings["opt_mode"]
    project = settings["project"].partition(",")[0]
    if enum_mode in ("auto", "bt", "record"):
        enum_mode = "answers"
    elif enum_mode not in ("brave", "cautious") or models > 0 or project != "no":
        return None
    if opt_mode not in ("opt", "optN", "enum", "ignore"):
        return None
    return Goal(None if models < 0 else models, enum_mode, opt_mode, project)
