"""The `jaxcens` command. JAX is imported only once the arguments are known to be sound.

`parser` has the arguments, and `spelling` suggests the one that was meant. The commands are `fit`, `compare`,
`warranty`, `study`, `design` and `plan`. For the first three, `flags` reads the file and makes a request of the
`analysis` layer. `output` prints, and `figures` saves a plot.
"""

import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from ..errors import FitWarning, OutOfMemory
from ..notes import message_of
from .parser import make_parser


def console() -> int:
    """The process's entry point. Collecting garbage during imports and at exit would take a fifth of a short run."""
    gc.set_threshold(200_000)
    os.environ["MPLBACKEND"] = "Agg"  # figures go to files, and a notebook's own backend may not be installed here
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 0 for success, 1 for a failed fit, and 2 for bad input."""
    arguments = make_parser().parse_args(argv)
    arguments.words = ["jaxcens", *(sys.argv[1:] if argv is None else argv)]
    from ..config import configure
    from ..numerics.compiled.hardware import advising_of_cuda
    from .output import complain

    try:
        configure()
        with warnings.catch_warnings(), advising_of_cuda(complain):
            warnings.simplefilter("ignore", FitWarning)  # each command reports failures in its own output
            warnings.showwarning = lambda message, *_, **__: complain("warning: " + message_of(message))
            return importlib.import_module(f"{__name__}.{arguments.command}").run(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error), error)
    except (ValueError, ImportError, OutOfMemory) as error:
        complain(message_of(error))
    except MemoryError:
        complain("out of memory: ask for fewer units or replicates")
    except KeyboardInterrupt as stop:
        complain("interrupted", stop)
        return 130
    return 2
