"""What the validation scripts share: their command line, and the folder of results."""

import argparse
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
RESULTS = PROJECT / "docs" / "results"


def command_line(description, *, checkpoint=True, jobs=False):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="do a little, and only print it")
    if checkpoint:
        parser.add_argument("--checkpoint", type=Path, default=Path("checkpoints"), help="the folder to resume from")
    if jobs:
        parser.add_argument("--jobs", type=int, default=-1, help="workers; by default, one for each core")
    return parser
