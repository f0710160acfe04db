"""The commands that draw and describe a model."""

from pathlib import Path

import click

from cmpc.commands import console
from cmpc.commands.console import json_option, reporting_failures, value_options


@click.command()
@click.argument("name", metavar="MODEL")
@click.option(
    "-o", "--output", type=console.OUTPUT_FILE, help="A .svg, .png, .pdf, .dot, .mmd or .tex file.  [default: NAME.svg]"
)
@click.option("--strata", is_flag=True, help="Draw a box for each stratum.")
@click.option("--drivers", is_flag=True, help="Dash an arrow from whoever drives each infection.")
@click.option("--totals", is_flag=True, help="Label arrows with total rates, not rates per head.")
@json_option
@reporting_failures
def diagram(name: str, output: Path | None, as_json: bool, **options: bool) -> None:
    """Draw a model's compartments and flows."""
    from cmpc.compiler.names import module_name
    from cmpc.files import require_generated

    model = console.load(name)
    if output is None:
        require_generated(output := Path(f"{module_name(model.name)}.svg"))
    console.report_files("files", [model.diagram(**options).save(output)], as_json)


@click.command()
@click.argument("models", metavar="MODEL...", nargs=-1, required=True)
@console.folder_option
@click.option("--format", type=click.Choice(["html", "md", "tex"]), default="html", show_default=True)
@click.option(
    "--time-limit",
    type=click.FloatRange(0, 10**6, min_open=True),
    default=5,
    metavar="SECONDS",
    show_default=True,
    help="For each part that has to be worked out.",
)
@value_options
@json_option
@reporting_failures
def docs(
    models: tuple[str, ...],
    folder: Path,
    format: str,
    time_limit: float,
    scenario: str | None,
    settings: tuple[str, ...],
    as_json: bool,
) -> None:
    """Write a page for each model, and an index for several."""
    from cmpc.results.documents import write_pages

    pages = [
        model._page(time_limit, **console.chosen_values(model, scenario, settings))
        for model in console.load_all(models)
    ]
    console.report_files("pages", write_pages(pages, folder, format), as_json)


COMMANDS = (diagram, docs)
