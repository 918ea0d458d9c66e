"""The `msafeopt` program, and `python -m msafeopt`."""

import atexit
import gc
import os
import sys


def main() -> None:
    # A short command would spend a tenth of its time looking for garbage among its imports.
    gc.set_threshold(100_000)
    if {"ask", "tell", "status"} & {*sys.argv[1:2]}:
        gc.disable()  # They end before there is any worth finding.
        # Else pydantic reads the metadata of every installed package.
        os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    atexit.register(gc.freeze)

    from msafeopt import cli

    cli.main()


if __name__ == "__main__":
    main()
