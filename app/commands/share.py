"""The commands that meet other people's files: SBML in and out, and data to fit."""

from pathlib import Path
from typing import Any

import click

import cmpc
from cmpc.commands import console
from cmpc.commands.console import json_option, plot_option, reporting_failures, value_options


def _deliver(text: str, output: Path | None, as_json: bool) -> None:
    from cmpc.files import replacing

    if output:
        with replacing(output) as file:
            file.write(text)
        console.report_files("files", [output], as_json)
    elif as_json:
        console.print_json({"text": text})
    else:
        click.echo(text, nl=False)


@click.command("import")
@click.argument("path", metavar="FILE.xml", type=click.Path(path_type=Path))
@console.output_option("The .cmp file to write.  [default: standard output]", ".cmp")
@click.option("--infected", metavar="A,B", multiple=True, help="The infected species, which R0 needs.")
@click.option(
    "--until", type=float, metavar="T", help="The model's last time, which SBML does not give.  [default: 100]"
)
@json_option
@reporting_failures
def import_(path: Path, output: Path | None, infected: tuple[str, ...], until: float | None, as_json: bool) -> None:
    """Turn an SBML file into a model that you can go on editing."""
    console.protect_inputs(output, path)
    names = [name for text in infected for name in console.names_in(text)]
    _deliver(cmpc.import_sbml(path, infected=names, until=until), output, as_json)


@click.command()
@click.argument("name", metavar="MODEL")
@console.output_option("The .xml file to write.  [default: standard output]", ".xml")
@value_options
@json_option
@reporting_failures
def export(name: str, output: Path | None, scenario: str | None, settings: tuple[str, ...], as_json: bool) -> None:
    """Write a model as SBML Level 3 Version 2."""
    model = console.load(name, output)
    _deliver(model.to_sbml(**console.chosen_values(model, scenario, settings)), output, as_json)


@click.command()
@click.argument("name", metavar="MODEL")
@click.argument("data", type=click.Path(path_type=Path))
@click.option(
    "--estimate", metavar="NAME[=LOW..HIGH],...", multiple=True, required=True, help="Parameters and initial values."
)
@click.option(
    "--observe",
    metavar="NAME=COLUMN",
    multiple=True,
    help="What a column measures; new(NAME) for a count in each interval. Repeatable.  [default: columns named so]",
)
@click.option(
    "--noise", type=click.Choice(["normal", "poisson", "negbin", "lognormal"]), default="normal", show_default=True
)
@click.option("--time", metavar="COLUMN", help="The column of times or dates.  [default: the likeliest]")
@click.option("--origin", metavar="DATE", help="The date of the model's start.  [default: the first in the data]")
@click.option("--starts", type=click.IntRange(1, 1000), default=8, show_default=True, help="How many searches.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="For where they start.")
@console.backend_option
@value_options
@console.output_option("Write the estimates there as a scenario.", ".cmp", ".txt")
@plot_option
@json_option
@reporting_failures
def fit(
    name: str,
    data: Path,
    estimate: tuple[str, ...],
    observe: tuple[str, ...],
    scenario: str | None,
    settings: tuple[str, ...],
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Estimate parameters from observations, with their intervals."""
    from cmpc.files import replacing, together

    console.protect_inputs(output, data)
    model = console.load(name, output)
    wanted = console.ranges([part for text in estimate for part in console.names_in(text)], "--estimate")
    # A column's own name may hold a comma, so only a list of pairs is split.
    pairs = [p.partition("=") for text in observe for p in (console.names_in(text) if text.count("=") != 1 else [text])]
    columns = [(left.strip(), right.strip() or left.strip()) for left, _, right in pairs]
    result = model.fit(data, wanted, columns or None, **options, **console.chosen_values(model, scenario, settings))
    with together():
        if output:
            with replacing(output) as file:
                file.write(result.scenario())
        if plot:
            result.plot(plot)
    console.report(result, as_json)


COMMANDS = (fit, import_, export)
