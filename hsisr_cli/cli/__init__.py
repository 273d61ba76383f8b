"""The ``hsisr`` command: its subcommands, and how each kind of failure ends it."""

import atexit
import gc
import importlib
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

import click
from click.shell_completion import shell_complete

from hsisr_cli._version import __version__
from hsisr_cli.cli.messages import log_to_stderr
from hsisr_cli.errors import HsisrError, ReaderGoneError, UsageError, is_closed_pipe
from hsisr_cli.privacy import without_secrets

COMMANDS = ("simulate", "fuse", "evaluate", "preview", "benchmark", "info", "datasets", "methods")

COMPLETION_VARIABLE = "_HSISR_COMPLETE"

FAILURE = 1
USAGE_ERROR = 2
INTERRUPTED = 128 + signal.SIGINT
READER_GONE = 141  # as for SIGPIPE, which Windows lacks
# At Python's own 700, it searches the libraries for garbage again and again as they load.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000

logger = logging.getLogger(__name__)


class _LazyCommands(click.Group):
    """Each command is the ``command`` of the module of its name, imported when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            if ctx.resilient_parsing:
                return None
            ctx.fail(f"There is no command {cmd_name!r}. Choose from {', '.join(COMMANDS)}.")
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command


@click.group(
    cls=_LazyCommands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="hsisr", message="%(prog)s %(version)s")
def hsisr() -> None:
    """Fuse a coarse hyperspectral image with a sharp multispectral one.

    \b
    Try it on the bundled scene:
      hsisr simulate indian-pines
      hsisr fuse lr.tif hr.tif -o out.tif
      hsisr evaluate reference.tif out.tif
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status. Only a bug gives a traceback."""
    stop_blas_spinning()
    log_to_stderr()
    # Unwind the stack, so that temporary files are removed and workers are stopped.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Python's last collection, over all of SciPy, takes 0.15 s
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy code page lacks "ⁿ"
    try:
        if instruction := os.environ.get(COMPLETION_VARIABLE):
            return shell_complete(hsisr, {}, "hsisr", COMPLETION_VARIABLE, instruction)
        words = list(sys.argv[1:] if arguments is None else arguments)
        with hsisr.make_context("hsisr", words) as context:
            hsisr.invoke(context)
    except click.exceptions.Exit as request:
        return request.exit_code
    except click.ClickException as error:
        error.show(text := io.StringIO())
        with suppress(OSError):
            click.echo(without_secrets(text.getvalue()), nl=False, err=True)
        return error.exit_code
    except (KeyboardInterrupt, click.Abort):
        logger.error("Interrupted.")
        return INTERRUPTED
    except (HsisrError, OSError, MemoryError) as error:
        _settle_stdout()
        if isinstance(error, ReaderGoneError):
            return READER_GONE
        if isinstance(error, OSError) and is_closed_pipe(error):
            # Only a table was cut short. Any files were written before it.
            return 0
        logger.error("%s", _explain(error))
        return USAGE_ERROR if isinstance(error, UsageError) else FAILURE
    return 0


def stop_blas_spinning() -> None:
    """Have idle OpenBLAS threads sleep at once. It must come before NumPy is imported.

    By default they spin, which starves our own threads, SciPy's pool and other processes.
    """
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


def _settle_stdout() -> None:
    """Spare the user a second complaint when Python flushes a failed stdout on its way out."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _explain(error: HsisrError | OSError | MemoryError) -> str:
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return f"Out of memory{detail}. Try a smaller area, fewer --jobs or a lower --max-memory."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error)
