"""The command `compile`."""

import argparse
import json
import sys
import time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It takes about a minute, once. Run it after installing, and after each upgrade."


def run(arguments: argparse.Namespace) -> int:
    from cascade_sim.engine.compiler import cache_folders
    from cascade_sim.planning.compiling import PARTS, compile_bytecode, compile_part

    cache_folders()  # Refuse at once if the work would be lost.
    compiled = []
    for name, (words, _) in PARTS.items():
        print(f"{words} ... ", end="", file=sys.stderr, flush=True)
        began, outcome = time.monotonic(), "failed"
        try:
            if compile_part(name):
                compiled.append(name)
            outcome = (
                f"compiled in {time.monotonic() - began:.0f} s" if name in compiled else "compiled already"
            )
        finally:
            print(outcome, file=sys.stderr)
    compile_bytecode()
    folders = [str(folder) for folder in cache_folders()]
    lines = [
        "Everything is compiled, and is kept in",
        *(f"  {folder}" for folder in folders),
        "Run this again after an upgrade of cascade-sim, Numba or Python.",
    ]
    print(json.dumps({"compiled": compiled, "folders": folders}) if arguments.json else "\n".join(lines))
    return 0
