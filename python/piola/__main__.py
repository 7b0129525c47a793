"""The `piola` command."""

import signal
import sys

from piola import _engine


def main() -> None:
    """Runs the command with the arguments of this process, and exits with its status."""
    # The command answers Ctrl-C itself.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_engine.main((sys.executable, [__file__]), ["piola", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
