"""The command line: a thin layer over `Model`. Heavy imports wait until a command runs."""

import atexit
import gc
import io
import sys
from pathlib import Path

import click

import cmpc
from cmpc import document_commands
from cmpc.commands import console, derive, run, share, write
from cmpc.commands.console import json_option, reporting_failures, value_options

_SECTIONS = {
    "Write": ("new", "examples", "check", "fmt", "explain", "lsp"),
    "Derive": ("equations", "r0", "equilibria", "bifurcate", "verify"),
    "Run": ("simulate", "sweep", "sensitivity", "fit"),
    "Share": ("compile", "diagram", "docs", "import", "export"),
}


class _Commands(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(f"{name:11}", self.commands[name].get_short_help_str(100)) for name in names])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(cmpc.__version__, prog_name="cmpc")
def main() -> None:
    """Check, compile, simulate and analyse compartmental models.

    MODEL is a .cmp file, or the name of a bundled model such as smoking_relapse or sir.
    """
    # Importing sympy makes many objects and no garbage; collecting as often as usual costs a fifth of a command.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    # Names may be in any script, whatever the terminal's encoding.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


@main.command()
@click.argument("models", metavar="MODEL...", nargs=-1, required=True)
@json_option
@reporting_failures
def check(models: tuple[str, ...], as_json: bool) -> None:
    """Report a model's errors and warnings."""
    diagnostics: list[cmpc.Diagnostic] = []
    for name in models:
        try:
            found = cmpc.load(name).check()
        except cmpc.ModelError as error:
            found = list(error.diagnostics)
        diagnostics += found
        if not as_json:
            console.show(found)
            counts = [(sum(d.severity == word for d in found), word) for word in ("error", "warning")]
            click.echo(f"{name}: {', '.join(f'{n} {word}' + 's' * (n > 1) for n, word in counts if n) or 'ok'}")
    if as_json:
        console.print_json({"diagnostics": [diagnostic.to_dict() for diagnostic in diagnostics]})
    elif diagnostics:
        click.echo(f"'cmpc explain {diagnostics[0].code}' says more.", err=True)
    if any(diagnostic.severity == "error" for diagnostic in diagnostics):
        sys.exit(1)


@main.command("compile")
@click.argument("models", metavar="MODEL...", nargs=-1, required=True)
@console.folder_option
@click.option("--native", is_flag=True, help="Include the C kernel, which the module builds on first use.")
@json_option
@reporting_failures
def compile_(models: tuple[str, ...], folder: Path, native: bool, as_json: bool) -> None:
    """Write each model as a Python module that needs only numpy."""
    from cmpc.files import together

    with together():
        paths = [model.compile(folder, native=native) for model in console.load_all(models)]
    console.report_files("modules", paths, as_json)


@main.command()
@click.argument("name", metavar="MODEL")
@click.option("--latex", is_flag=True, help="Print LaTeX, for a document that loads amsmath.")
@json_option
@reporting_failures
def equations(name: str, latex: bool, as_json: bool) -> None:
    """Print the differential equations and their Jacobian."""
    found = console.load(name).equations()
    if as_json:
        console.print_json(found.to_dict() | ({"latex": found.latex()} if latex else {}))
    else:
        click.echo(found.latex() if latex else found)


@main.command()
@click.argument("name", metavar="MODEL")
@value_options
@json_option
@reporting_failures
def r0(name: str, scenario: str | None, settings: tuple[str, ...], as_json: bool) -> None:
    """Derive R0 and its elasticities by the next-generation method."""
    from cmpc.report.text.r0 import r0_text

    model = console.load(name)
    result = model.derive_r0(**console.chosen_values(model, scenario, settings))
    console.show(result.warnings)
    if as_json:
        console.print_json(result.to_dict())
    else:
        click.echo(r0_text(result.to_dict()))


for command in (
    *run.COMMANDS,
    *derive.COMMANDS,
    *document_commands.COMMANDS,
    *share.COMMANDS,
    *write.COMMANDS,
):
    main.add_command(command)
