"""`crossloop run`."""

from pathlib import Path
from typing import Annotated

import typer

from .common import Json, Settings, assignments, print_json, print_table, say


def run(
    diagram: Annotated[Path, typer.Argument(help="A diagram file.")],
    until: Annotated[float | None, typer.Option(help="End time.")] = None,
    dt: Annotated[float | None, typer.Option(help="Force this step.")] = None,
    tolerance: Annotated[float | None, typer.Option(help="Relative error allowed; 1e-5 by default.")] = None,
    sample: Annotated[float | None, typer.Option(help="Spacing of the rows in the CSV.")] = None,
    settings: Settings = None,
    scenario: Annotated[str | None, typer.Option(help="Run only this scenario.")] = None,
    csv: Annotated[Path | None, typer.Option(help="Write the recorded signals here.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Write a plot here (.png, .svg or .pdf).")] = None,
    json: Json = False,
) -> None:
    """Simulate a diagram and print its metrics."""
    from ..blocks.storage import protect
    from ..diagrams.files import data_files, load
    from ..solvers.plots import roles
    from ..solvers.simulate import run_scenarios

    loaded = load(diagram)
    protect([diagram, *data_files(loaded)], [csv, plot])
    options = {"until": until, "dt": dt, "tolerance": tolerance, "sample": sample}
    result = run_scenarios(loaded, assignments(settings), scenario, **options)
    if plot:
        result.plot(plot)
    if csv:
        result.to_csv(csv)
    for message in result.warnings:
        say(f"warning: {message}")
    outputs, inputs = roles(loaded, result.names)
    shapes = {}
    for name, one in (result.scenarios or {"": result}).items():
        if not one.diverged:
            ends = one.at(one._curves.end)
            targets = {signal: ends.get(outputs.get(signal) or "") for signal in [*outputs, *inputs] or one.names[:12]}
            shapes[name] = {signal: one.shape(signal, target=target) for signal, target in targets.items()}
    if json:
        report = {"dt": result.dt, "error_estimate": result.error_estimate, "diverged": result.diverged}
        metrics = {name: values._asdict() for name, values in result.metrics.items()}
        runs = [
            {"scenario": name or None, "signal": signal, **shape._asdict()}
            for name, table in shapes.items()
            for signal, shape in table.items()
        ]
        print_json(report | {"metrics": metrics, "shapes": runs, "warnings": result.warnings})
    elif not result.diverged:
        print(f"step {result.dt:.4g}, estimated relative error {result.error_estimate:.1e}")
        if result.metrics:
            print()
            total = [("total", *map(sum, zip(*result.metrics.values(), strict=True)))] * (len(result.metrics) > 1)
            print_table(("signal", "IAE", "ISE", "ITAE"), [*((name, *m) for name, m in result.metrics.items()), *total])
        rows = [
            (name, signal, round(s.final, 12) if abs(s.peak) > 1e-3 else s.final, s.peak)
            + (None if signal in inputs or s.overshoot != s.overshoot else round(100 * s.overshoot, 2),)
            + (None if signal in inputs else s.settling_time, s.total_variation)
            for name, table in shapes.items()
            for signal, s in table.items()
        ]
        if rows:
            print()
            header, first = (
                ("scenario", "signal", "final", "peak", "overshoot %", "settled at", "total variation"),
                not result.scenarios,
            )
            print_table(header[first:], [row[first:] for row in rows])
        if result.impulses:
            print("\nimpulses, which the curves leave out, are in: " + ", ".join(map(repr, result.impulses)))
    if result.diverged:
        raise typer.Exit(1)
