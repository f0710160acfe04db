"""The commands that analyse a model."""

import sys
from pathlib import Path
from typing import Any

import click

import cmpc
from cmpc.commands import console
from cmpc.commands.console import json_option, plot_option, reporting_failures, value_options


@click.command()
@click.argument("name", metavar="MODEL")
@value_options
@json_option
@reporting_failures
def equilibria(name: str, scenario: str | None, settings: tuple[str, ...], as_json: bool) -> None:
    """Find each non-negative equilibrium, and its stability."""
    model = console.load(name)
    console.report(model.equilibria(**console.chosen_values(model, scenario, settings)), as_json)


@click.command()
@click.argument("name", metavar="MODEL")
@click.option(
    "--vary", metavar="NAME[=LOW..HIGH]", required=True, help="The parameter, and its range unless it declares one."
)
@value_options
@plot_option
@click.option(
    "--show", metavar="NAME", multiple=True, help="What the plot adds up. Repeatable.  [default: the infected]"
)
@json_option
@reporting_failures
def bifurcate(
    name: str,
    vary: str,
    scenario: str | None,
    settings: tuple[str, ...],
    plot: Path | None,
    show: tuple[str, ...],
    as_json: bool,
) -> None:
    """Follow the equilibria as a parameter changes."""
    model = console.load(name)
    result = model.bifurcate(console.ranges((vary,)), **console.chosen_values(model, scenario, settings))
    if plot:
        result.plot(plot, list(show))
    console.report(result, as_json)


@click.command()
@click.argument("name", metavar="MODEL")
@click.option("--of", default="R0", show_default=True, help="R0, or a compartment, output, let or named flow.")
@click.option("--at", type=float, metavar="T", help="When to read it.  [default: the model's end]")
@click.option("--peak", is_flag=True, help="Read its highest value up to that time instead.")
@click.option(
    "--method",
    type=click.Choice(["prcc", "sobol", "contour"]),
    default="prcc",
    show_default=True,
    help="contour maps R0 over two names.",
)
@click.option(
    "--vary", metavar="NAME[=LOW..HIGH]", multiple=True, help="Repeatable.  [default: all that declare a range]"
)
@click.option(
    "--samples", type=int, metavar="N", help="[default: 2000 for prcc, 2048 for sobol, 61 a side for contour]"
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@console.backend_option
@value_options
@plot_option
@json_option
@reporting_failures
def sensitivity(
    name: str,
    vary: tuple[str, ...],
    scenario: str | None,
    settings: tuple[str, ...],
    plot: Path | None,
    as_json: bool,
    **study: Any,
) -> None:
    """Rank what R0 or a run is most sensitive to."""
    model = console.load(name)
    values = console.chosen_values(model, scenario, settings)
    result: Any
    if study["method"] != "contour":
        with console.progress_bar("Sampling") as progress:
            result = model.sensitivity(vary=console.ranges(vary) or None, progress=progress, **study, **values)
    elif study["of"] != "R0":
        raise click.BadParameter("a contour is of R0 only", param_hint="--of")
    else:
        result = model.r0_grid(console.ranges(vary) or None, points=study["samples"] or 61, **values)
    if plot:
        result.plot(plot)
    console.report(result, as_json)


@click.command()
@click.argument("models", metavar="MODEL...", nargs=-1, required=True)
@value_options
@json_option
@reporting_failures
def verify(models: tuple[str, ...], scenario: str | None, settings: tuple[str, ...], as_json: bool) -> None:
    """Hold a model's claims against its flows."""
    from cmpc.report.text.studies import verdicts_text

    loaded: dict[str, cmpc.Model] = {name: console.load(name) for name in models}
    claims = []
    for name, model in loaded.items():
        verdicts = model.verify(**console.chosen_values(model, scenario, settings))
        claims += [{"model": name, **verdict.to_dict()} for verdict in verdicts]
        if not as_json:
            click.echo(verdicts_text(name, verdicts))
    if as_json:
        console.print_json({"claims": claims})
    if not all(claim["ok"] for claim in claims):
        sys.exit(1)


COMMANDS = (equilibria, bifurcate, sensitivity, verify)
