"""Makes the same random calls on clingo's `Control` and on ours, and compares all that they must agree on."""

import os
import random
from collections.abc import Iterator
from typing import Any

import clingo
import pytest
from clingo import Function, Number, ast

import overground.clingo as ours

GUESSES = ["{ on(X) } :- v(X).", "on(X) | off(X) :- v(X).", "on(X) :- v(X), not ban(X).", "1 { on(X) : v(X) } k."]
RULES = [
    "reach(X) :- on(X). reach(Y) :- reach(X), e(X,Y).",
    ":- on(X), on(Y), e(X,Y).",
    ":- on(X), ban(X).",
    "-on(X) :- ban(X).",
    "many :- #count { X : on(X) } > k.",
    "#external lamp(1..2). lit(X) :- lamp(X), on(X). :- lamp(2), not on(2).",
    "#external sun. [true] day :- sun.",
    "twice(@double(X)) :- on(X).",
    "half(6/X) :- ban(X+1).",
    ":~ on(X). [X-2@1,X]",
    ":~ e(X,Y), not on(Y). [1@2,X,Y]",
    ":~ on(X), ban(X). [1@X]",
    "#show on/1.",
    "#show. #show (X,Y) : e(X,Y), on(X).",
    "#show on(X) : ban(X).",
    "#project on(1).",
]
STEPS = """#program step(t). #external ask(t). { go(t) }. done(t) :- go(t), on(t). done(t) :- done(t-1).
    :- ask(t), not done(t). late(t) :- on(t), not go(t+1)."""
ARGUMENTS = [[], [], ["0"], ["-n", "0"], ["2"], ["-c", "k=1"], ["0", "--project"], ["--opt-mode=optN"], ["-e", "brave"]]
SETTINGS = {
    "models": [-1, 0, 0, 1, 3],
    "opt_mode": ["opt", "optN", "enum", "ignore"],
    "enum_mode": ["auto", "brave", "cautious"],
}
ATOMS = [*(Function(name, [Number(n)]) for name in ("on", "lamp", "ask", "go") for n in (1, 2)), Function("sun")]
SEEDS = range(*map(int, os.environ.get("SEEDS", "0..150").split("..")))

Call = tuple[Any, ...]


class Context:
    def __init__(self, factor: int) -> None:
        self.factor = factor

    def double(self, number: clingo.Symbol) -> clingo.Symbol:
        return Number(self.factor * number.number)


def random_facts(rng: random.Random) -> str:
    facts = [f"v(1..{rng.randint(1, 3)})."]
    facts += [f"e({rng.randint(1, 3)},{rng.randint(1, 3)})." for _ in range(rng.randrange(3))]
    facts += rng.sample(["ban(1).", "ban(2).", "on(3).", ":- not on(1).", ":- on(2).", 'other("a").'], rng.randrange(3))
    return " ".join(facts)


def random_calls(rng: random.Random, has_steps: bool) -> Iterator[Call]:
    """Those after the first `ground`. Each control of a seed gets the same, but with other values."""
    step = 0
    for _ in range(rng.randint(1, 6)):
        kind = rng.choice(["solve", "solve", "set", "assign", "release", "step", "read", "rare"])
        if kind == "step" and has_steps:
            step += 1
            yield ("ground", [("step", [Number(step)])])
        elif kind == "set":
            name = rng.choice(list(SETTINGS))
            yield (kind, name, rng.choice(SETTINGS[name]))
        elif kind == "rare":
            yield (rng.choice(["cleanup", "backend", "statistics", "add"]),)
        elif kind != "step":
            yield (kind, rng.choice(["callback", "yield", "async", "clause"]))
    yield ("solve", rng.choice(["callback", "yield"]))


def describe(model: clingo.Model) -> tuple[Any, ...]:
    is_set = model.type == clingo.ModelType.StableModel
    atoms = sorted(model.symbols(atoms=True)) if is_set else []
    assert not is_set or all(model.contains(atom) == (atom in atoms) for atom in ATOMS)
    return sorted(model.symbols(shown=True)), atoms, model.cost, model.priority, model.optimality_proven, model.type


def solve(control: Any, how: str, assumptions: list[tuple[clingo.Symbol, bool]]) -> object:  # noqa: ANN401
    models: list[tuple[Any, ...]] = []
    ends: list[clingo.SolveResult] = []
    setting = control.configuration.solve
    is_plain = setting.enum_mode == "auto" and setting.opt_mode == "ignore" and setting.project == "no"

    def take(model: clingo.Model) -> None:
        if how == "clause" and is_plain:
            model.context.add_nogood([(ATOMS[0], True)])
        if how != "clause" or not is_plain or not model.contains(ATOMS[0]):
            models.append(describe(model))

    if how == "yield":
        with control.solve(assumptions, yield_=True, on_finish=ends.append) as handle:
            for model in handle:
                take(model)
            result = handle.get()
    elif how == "async":
        with control.solve(assumptions, on_model=take, on_finish=ends.append, async_=True) as handle:
            result = handle.get()
    else:
        result = control.solve(assumptions, on_model=take, on_finish=ends.append)
    assert [end.satisfiable for end in ends] == [result.satisfiable]
    is_limited = int(setting.models) > 0 or (how == "clause" and setting.models != "0")
    if not models or (how == "clause" and is_plain and is_limited):
        return result.satisfiable
    shown, _, cost, *_, kind = models[-1]
    if cost and setting.opt_mode == "opt":
        return (
            (len(cost), kind) if is_limited or setting.enum_mode != "auto" else (cost, models[-1][3:], result.exhausted)
        )
    if setting.enum_mode != "auto":
        return kind if is_limited else (shown, models[-1][4:], result.exhausted)
    if cost and setting.opt_mode == "optN":
        assert not models[0][4]
        models = [model for model in models if model[4]]
    elif setting.models == "-1":
        is_limited = True
    if is_limited or setting.project != "no":
        return len(models), len(cost), cost if setting.opt_mode == "optN" else None, result.exhausted
    return sorted(models), result.exhausted


def run(kind: type, seed: int, number: int) -> list[object]:
    fixed, rng = random.Random(seed), random.Random(f"{seed} {number}")
    rules = " ".join(["#const k=2.", fixed.choice(GUESSES), *fixed.sample(RULES, fixed.randrange(5))])
    has_steps, has_logger, has_builder = (fixed.random() < 0.3 for _ in range(3))
    messages: list[clingo.MessageCode] = []
    logger = (lambda code, _: messages.append(code)) if has_logger else None
    control = kind([*fixed.choice(ARGUMENTS), *([] if has_logger else ["--warn=none"])], logger)
    text = f"{rules} {random_facts(rng)} {STEPS if has_steps else ''}"
    if has_builder:
        with ast.ProgramBuilder(control) as builder:
            ast.parse_string(text, builder.add)
    else:
        control.add("base", [], text)
    control.ground([("base", [])], Context(rng.choice([2, 2, 2, 3])))
    seen: list[object] = [text]
    externals = [atom for atom in ATOMS if f"#external {atom.name}" in text] or ATOMS
    for name, *details in random_calls(fixed, has_steps):
        atom = rng.choice(ATOMS if rng.random() < 0.1 else externals)
        if name == "solve":
            assumptions = [(atom, rng.random() < 0.5) for atom in rng.sample(ATOMS, rng.choice([0, 0, 1]))]
            seen.append((assumptions, solve(control, details[0], assumptions)))
        elif name == "ground":
            control.ground(details[0], Context(2))
        elif name == "set":
            setattr(control.configuration.solve, *details)
        elif name == "assign":
            control.assign_external(atom, rng.choice([True, True, False, None]))
        elif name == "release":
            control.release_external(atom)
        elif name == "read":
            seen.append((control.get_const("k"), len(list(control.symbolic_atoms.by_signature("v", 1)))))
        elif name == "cleanup":
            control.cleanup()
        elif name == "statistics":
            seen.append(sorted(control.statistics))
        elif name == "add":
            control.add("more", [], "extra :- on(1).")
        else:
            with control.backend() as backend:
                backend.add_rule([backend.add_atom(Function("added", [Number(len(seen))]))], choice=True)
        seen.append((name, details, atom))
    return [*seen, clingo.MessageCode.AtomUndefined in messages]


def outcome(kind: type, seed: int, number: int) -> object:
    try:
        return run(kind, seed, number)
    except RuntimeError as error:
        return str(error)


@pytest.mark.usefixtures("patient_ledger")
def test_both_kinds_of_control_agree() -> None:
    before = ours.report()
    for seed in SEEDS:
        for number in range(8):
            assert outcome(ours.Control, seed, number) == outcome(clingo.Control, seed, number), (seed, number)
    assert ours.report()["solves"] - before["solves"] > 3 * len(SEEDS)
