"""The command `example`."""

import argparse
import json
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="left out: list the examples")
    parser.add_argument("folder", nargs="?", metavar="FOLDER", help="where to write it (default: its name)")


def run(arguments: argparse.Namespace) -> int:
    from cascade_sim.formats.examples import EXAMPLES, example

    if arguments.name is None:
        described = {name: entry.description for name, entry in EXAMPLES.items()}
        lines = [f"  {name:17}{description}" for name, description in described.items()]
        text = "\n".join(
            ["The examples, all with made-up data:", *lines, "Write one out: cascade-sim example NAME"]
        )
        print(json.dumps({"examples": described}) if arguments.json else text)
        return 0
    folder = Path(arguments.folder or arguments.name)
    example(arguments.name, folder)
    path = str(folder / "case.yaml")
    typed = f'"{path}"' if " " in path else path
    command = EXAMPLES[arguments.name].command.format(typed)
    print(json.dumps({"file": path}) if arguments.json else f"Wrote {path}. Try: cascade-sim {command}")
    return 0
