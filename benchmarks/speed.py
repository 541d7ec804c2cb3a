"""Time, error and memory of every method beside its peers, and how they grow."""

import subprocess
import sys

from .contest import methods
from .hosts import hosts
from .report import arguments
from .scaling import growth, threads
from .starts import starts
from .torso import torso

if __name__ == "__main__":
    parts = {part.__name__: part for part in (methods, torso, threads, hosts, growth, starts)}
    args = arguments(__doc__, parts)
    if len(args.parts) == 1:
        parts[args.parts[0]](args.output)
    else:
        for name in args.parts:  # a process each, so that none inherits another's heap
            subprocess.run(
                [sys.executable, "-m", __spec__.name, name, "-o", args.output], check=True
            )
