"""A process with the plain Python engine. It runs what it is sent, until its input ends."""

import hashlib
import pickle
import sys
import tempfile
from pathlib import Path

import gridmote
from gridmote.runtime import compiled

from support import figures


def outcome(function, *arguments, **options):
    """A run's figures and tables, and a hash of its trace."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "run")
        result = function(*arguments, **options, out=out)
        events = repr(list(gridmote.trace(out))).encode()
    return figures(result), hashlib.blake2b(events).hexdigest()


if __name__ == "__main__":
    assert compiled.engine().name == "python"
    while sys.stdin.buffer.peek():
        function, arguments, options = pickle.load(sys.stdin.buffer)
        pickle.dump(outcome(function, *arguments, **options), sys.stdout.buffer)
        sys.stdout.flush()
