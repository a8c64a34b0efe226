"""The entry point: results on standard output, everything else as plain lines on standard error."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from .._base.errors import TruesizeError, TruesizeWarning
from .._output.grids import one_line
from .._replicate import replicate
from .messages import in_terms_of_flags
from .parser import UsageError, parse
from .report import written

_FAILED, _MISUSED = 1, 2
# What a shell reports for a process ended by SIGINT and by SIGPIPE.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            _show_warnings_plainly()
            _run(sys.argv[1:] if arguments is None else arguments)
    except TruesizeError as error:
        _say("error", in_terms_of_flags(str(error)))
        return _MISUSED if isinstance(error, UsageError) else _FAILED
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except OSError as error:
        _discard_output()
        _say("error", f"{error}.")
        return _FAILED
    except MemoryError:
        _say("error", "There is not enough memory. Use fewer rows, equations or draws.")
        return _FAILED
    except Exception as error:
        _say("error", f"This is a fault in truesize; please report it: {error!r}")
        return _FAILED
    return 0


def _run(arguments: Sequence[str]) -> None:
    try:
        settings = parse(arguments)
    except SystemExit:
        # The help or the version has been written.
        sys.stdout.flush()
        return
    form = settings["format"]
    if settings["command"] == "replicate":
        options = {key: settings[key] for key in ("reps", "seed", "threads") if key in settings}
        output = written(replicate(settings["name"], **options), form)
    else:
        from .fitting import run  # Loads pandas, which --help does without.

        output = run(settings).render(form, settings.get("layout"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = sys.stdout.encoding if form == "text" else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    sys.stdout.write(output)
    sys.stdout.flush()


def _show_warnings_plainly() -> None:
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _say("warning", in_terms_of_flags(str(message)))

    warnings.simplefilter("always", TruesizeWarning)
    warnings.showwarning = show


def _say(kind: str, message: str) -> None:
    print(f"truesize: {kind}: {one_line(message)}", file=sys.stderr)


def _discard_output() -> None:
    """Python flushes standard output on exit, which would fail a second time."""
    if sys.__stdout__ is not None and sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.__stdout__.fileno())
