"""The `spq` command."""

import os
import signal
import sys
from pathlib import Path

from . import _native


def main() -> int:
    # Python's handler would only run once the command had ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.environ.setdefault("SPQ_VIEWER", str(Path(__file__).with_name("_viewer")))
    return _native.command(["spq", *sys.argv[1:]])
