"""The `crossloop` command. Each command lives in `commands` and imports what it needs when it runs."""

import atexit
import gc
import io
import sys

import typer

from .commands import analyse, convert, design, draw, fit, regress, run, sweep, tune
from .commands.common import guarded

app = typer.Typer(
    help="Simulate, analyse and design multivariable control loops with exact dead time.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    design.design,
    run.run,
    analyse.analyse,
    sweep.sweep,
    tune.tune,
    regress.regress,
    draw.draw,
    convert.convert,
    fit.fit,
):  # fmt: skip
    app.command()(guarded(command))


@app.callback()
def _group() -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show must not end the command
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(100_000)  # collecting while the libraries load, and again at exit, is a tenth of a short run
    atexit.register(gc.freeze)
    app(prog_name="crossloop")
