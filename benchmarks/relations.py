"""How often the relations in tests/relations.py hold on made-up rivers, and how long `replan` takes.

Usage: python benchmarks/relations.py [SEEDS] [--first N] [--processes N] [--relations abc] [--save FOLDER]
The exit status is 1 if `replan` misses over 1% of the cures of one kind, or any other relation fails.
"""

import argparse
import multiprocessing
import sys
import warnings
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median

from tqdm import tqdm

import cascade_sim as cs

# In front, or the name would find this file.
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import relations

CURING, LEAST_SHARE_CURED = "c", 0.99
SEARCHES = "chi"  # The relations in which a cure is sought, and may now and then be missed.


@dataclass
class Outcome:
    seed: int
    failures: dict[str, str] = field(default_factory=dict)  # the reason, by the relation's letter
    cured: bool = False
    replan_seconds: float | None = None


def one_line(error: Exception) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, AssertionError) else f"{type(error).__name__}: {text}"


def try_seed(seed: int, letters: str) -> Outcome:
    warnings.simplefilter("ignore", cs.CaseWarning)
    outcome = Outcome(seed)
    for letter in letters:
        try:
            if letter == CURING:
                attempt = relations.free_attempt(seed)
                outcome.cured, outcome.replan_seconds = attempt.after.ok, attempt.seconds
            relations.RELATIONS[letter](seed)
        except Exception as error:  # A crash is a failure too, and must not end the run.
            outcome.failures[letter] = one_line(error)
    return outcome


def save_cases(outcome: Outcome, folder: Path) -> None:
    """Write what it takes to repeat a seed's failures from the command line."""
    seed, trouble = outcome.seed, relations.partly_curable(outcome.seed)
    folder.mkdir(parents=True, exist_ok=True)
    cases = relations.sound_and_spoilt(seed) | {"partly-curable": trouble.case}
    for label, case in cases.items():
        cs.save(case, folder / f"{seed}-{label}.yaml")
    reasons = [f"{letter}: {reason}\n" for letter, reason in outcome.failures.items()]
    (folder / f"{seed}-failures.txt").write_text("".join(reasons), encoding="utf-8")


def run(seeds: range, letters: str, processes: int) -> list[Outcome]:
    job, progress = partial(try_seed, letters=letters), partial(tqdm, total=len(seeds), disable=None)
    # Loading the compiled simulator and the solver is no part of the time of a `replan`.
    if processes == 1:
        warm_up()
        return list(progress(map(job, seeds)))
    with multiprocessing.get_context("spawn").Pool(processes, initializer=warm_up) as pool:
        return list(progress(pool.imap(job, seeds)))


def warm_up() -> None:
    cs.replan(cs.example("flood"))


def print_table(outcomes: list[Outcome], letters: str) -> None:
    for letter in letters:
        failed = [outcome for outcome in outcomes if letter in outcome.failures]
        title = relations.RELATIONS[letter].__name__.replace("_", " ")
        print(f"{letter}. {title}: {len(outcomes) - len(failed)} of {len(outcomes)} seeds pass")
        for outcome in failed:
            print(f"    {outcome.seed}: {outcome.failures[letter]}")
    if timed := {each.seed: each.replan_seconds for each in outcomes if each.replan_seconds is not None}:
        slowest = max(timed, key=timed.__getitem__)
        print(f"Cured: {share_cured(outcomes):.1%} of the spoilt plans")
        print(
            f"Processor time of replan: median {median(timed.values()):.2f} s, "
            f"greatest {timed[slowest]:.2f} s (seed {slowest})"
        )


def share_cured(outcomes: list[Outcome]) -> float:
    return sum(outcome.cured for outcome in outcomes) / len(outcomes)


def meets_the_aim(outcomes: list[Outcome], letters: str) -> bool:
    """A missed cure is the only failure that is allowed, and only now and then."""
    for outcome in outcomes:
        for letter, reason in outcome.failures.items():
            if letter not in SEARCHES or not reason.startswith("not cured"):
                return False
    misses = (sum(letter in outcome.failures for outcome in outcomes) for letter in SEARCHES)
    return max(misses) <= (1 - LEAST_SHARE_CURED) * len(outcomes) + 1e-9


def main() -> int:
    all_letters = "".join(relations.RELATIONS)
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", nargs="?", type=int, default=100, help="how many (default: 100)")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--relations", default=all_letters, help=f"some of the letters {all_letters}")
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="write the failing seeds' cases there")
    options = parser.parse_args()
    letters = "".join(letter for letter in all_letters if letter in options.relations)
    if not letters or set(options.relations) - {*all_letters, ","}:
        parser.error(f"--relations takes some of the letters {all_letters}")
    if options.seeds < 1 or options.processes < 1 or options.first < 0:
        parser.error("it needs at least one seed and one process, and seeds start at 0")

    outcomes = run(range(options.first, options.first + options.seeds), letters, options.processes)
    print_table(outcomes, letters)
    for outcome in outcomes:
        if options.save and outcome.failures:
            save_cases(outcome, options.save)
    return 0 if meets_the_aim(outcomes, letters) else 1


if __name__ == "__main__":
    sys.exit(main())
