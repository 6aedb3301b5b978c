"""Times applications of clingo that other people wrote, unchanged, with and without `overground.clingo`.

    tools/applications.py FOLDER [NAME...]

FOLDER has a checkout of each repository that is named below, and this Python has their packages and a release build of
ours. Each run is a new process, whose steps count from the first, so the figures include the start of each session.
"""

import argparse
import importlib
import itertools
import json
import os
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Step = Callable[[], object]
ROUNDS = 3


def module(folder: Path, name: str) -> Any:  # noqa: ANN401 (it is not ours)
    sys.path.insert(0, str(folder))
    os.chdir(folder)
    return importlib.import_module(name)


def random_walk(builder: Any) -> Step:  # noqa: ANN401
    worlds = [builder.build_mdp()]

    def step() -> object:
        if not worlds[-1].available_actions or len(worlds[-1].action_history) > 50:
            worlds[-1] = builder.build_mdp()
        return sorted(worlds[-1].transition(random.choice(sorted(worlds[-1].available_actions)))[0])

    return step


def sokoban(folder: Path) -> Step:
    return random_walk(module(folder / "src", "mdp").SokobanBuilder("suitcase-05-01"))


def blocks(folder: Path) -> Step:
    return random_walk(module(folder / "src", "mdp").BlocksWorldBuilder(20))


def charts(folder: Path, is_complete: bool) -> tuple[Any, Callable[[], list[str]]]:
    draco = module(folder, "draco")

    def chart() -> list[str]:
        kinds = ["number", "number", "string", "boolean", "datetime"]
        fields = [{"name": f"f{at}", "type": kind, "unique": random.randint(2, 60)} for at, kind in enumerate(kinds)]
        channels = list(zip("xy", random.sample(fields, 2), strict=True))
        encodings = [{"channel": channel, "field": field["name"]} for channel, field in channels]
        view: dict[str, object] = {"mark": [{"encoding": encodings}]}
        if is_complete:
            view["mark"] = [{"type": random.choice(["point", "bar", "line"]), "encoding": encodings}]
            view["scale"] = [{"channel": channel, "type": random.choice(["linear", "ordinal"])} for channel in "xy"]
        return list(draco.dict_to_facts({"number_rows": 100, "field": fields, "view": [view]}))

    return draco.Draco(), chart


def count_preferences(folder: Path) -> Step:
    draco, chart = charts(folder, is_complete=True)
    return lambda: sorted(draco.count_preferences(chart()).items())


def complete_spec(folder: Path) -> Step:
    draco, chart = charts(folder, is_complete=False)
    return lambda: [model.cost for model in draco.complete_spec(chart())]


def sudoku(folder: Path) -> Step:
    files = ["--domain-files", *(f"examples/angular/sudoku/{name}.lp" for name in ("instance", "encoding"))]
    arguments = module(folder, "clinguin.parse_input").ArgumentParser()
    arguments = arguments.parse("server", ["server", *files, "--ui-files", "examples/angular/sudoku/ui.lp"])
    arguments.log_args = module(folder, "clinguin").args_to_dict_converter(vars(arguments), "")
    backend = module(folder, "clinguin.server.application.backends.clingo_backend").ClingoBackend(arguments)
    clicks = itertools.count()

    def click() -> object:
        if next(clicks) % 2:
            backend.clear_assumptions()
        else:
            backend.add_assumption(
                f"sudoku({random.randint(1, 9)},{random.randint(1, 9)},{random.randint(1, 9)})", "false"
            )
        return len(json.dumps(backend.get(), default=vars)) > 0

    return click


def minesweeper(folder: Path) -> Step:
    solver, rules = module(folder, "solver_clingo"), module(folder, "minesweeper")
    rules.np.random.seed(1)
    game = rules.Minesweeper(9, 9, 10)
    game.open(4, 4)
    # The agent's choice among equal moves follows the order of the models, so cells are opened in a fixed order.
    safe = [(x, y) for x in range(9) for y in range(9) if game.field[x, y] >= 0]
    cells, agent = itertools.cycle(safe), solver.ClingoSolver(game)

    def step() -> object:
        agent.solve_step()
        game.open(*next(cells))
        return int(game.marked.sum())

    return step


def kinship(folder: Path) -> Step:
    pipeline = module(folder, "pipeline").Pipeline({})
    pipeline.asp_program = module(folder, "asp_modules").family
    kinds = ["son", "daughter", "father", "mother", "brother", "sister"]

    def story() -> object:
        facts = "".join(f'{random.choice(kinds)}("p{at}", "p{at + 1}").' for at in range(random.randint(2, 8)))
        return sorted(map(sorted, pipeline.gen_answer_set(facts)))

    return story


# By name: the repository, how it is driven, and for how many steps.
APPLICATIONS: dict[str, tuple[str, Callable[[Path], Step], int]] = {
    "sokoban": ("rbankosegger/RLASP-core", sokoban, 500),
    "blocks": ("rbankosegger/RLASP-core", blocks, 500),
    "count_preferences": ("cmudig/draco2", count_preferences, 200),
    "complete_spec": ("cmudig/draco2", complete_spec, 60),
    "sudoku": ("potassco/clinguin", sudoku, 20),
    "minesweeper": ("fischly/minesweeper-agent", minesweeper, 60),
    "kinship": ("azreasoners/LLM-ASP", kinship, 300),
}


def drive(folder: Path, name: str) -> None:
    repository, start, steps = APPLICATIONS[name]
    random.seed(1)
    step = start(folder / repository.partition("/")[2])
    started = time.perf_counter()
    results = [step() for _ in range(steps)]
    print(json.dumps([(time.perf_counter() - started) / steps, results]))


def measure(folder: Path, name: str, *before: str) -> tuple[float, object, str]:
    command = [sys.executable, *before, __file__, "--drive", str(folder), name]
    ended = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONHASHSEED": "1"})
    assert ended.returncode == 0, ended.stderr[-3000:]
    seconds, results = json.loads(ended.stdout.splitlines()[-1])
    return seconds, results, ended.stderr.strip().rpartition("\n")[2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(APPLICATIONS))
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--drive", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    folder = options.folder.resolve()
    if options.drive:
        return drive(folder, options.names[0])
    print("| Step | clingo, ms | Ours, ms | Against clingo | Report |\n|---|--:|--:|--:|---|")
    for name in options.names:
        ours = ("-m", "overground.clingo", "--report")
        pairs = [(measure(folder, name), measure(folder, name, *ours)) for _ in range(options.rounds)]
        assert all(theirs[1] == own[1] for theirs, own in pairs), f"{name} has given other results"
        theirs, own = (statistics.median(run[0] for run in runs) for runs in zip(*pairs, strict=True))
        print(
            f"| {name} | {1e3 * theirs:.2f} | {1e3 * own:.2f} | {theirs / own:.2f}× | {pairs[-1][1][2]} |", flush=True
        )


if __name__ == "__main__":
    main()
