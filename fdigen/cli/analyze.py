"""`fdigen analyze`."""

import json
from typing import Annotated

import typer

from fdigen.cli.common import SpecArgument, warn
from fdigen.cli.reporting import ReportOption, reserved

USUAL_MSO, MOST_MSO = 1_000, 100_000


def command(
    spec: SpecArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
    structure: Annotated[
        bool,
        typer.Option(
            "--structure",
            help="Only what the equations allow. Needs no noise, no detector and no sensor.",
        ),
    ] = False,
    mso: Annotated[
        bool, typer.Option("--mso", help="List the minimal sets of equations that make a test.")
    ] = False,
    most_mso: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=MOST_MSO,
            help=f"As --mso, which stops at {USUAL_MSO:,} sets, but stop at N.",
        ),
    ] = None,
    report: ReportOption = None,
) -> None:
    """Say which faults can be detected and told apart, how small, and how soon."""
    from fdigen.analysis import analyze
    from fdigen.analysis.structure import examine
    from fdigen.analysis.structure.wording import structure_tables
    from fdigen.analysis.wording import describe
    from fdigen.design.derive import derive
    from fdigen.monitoring.tables import as_text
    from fdigen.spec.load import load

    most_mso = most_mso or (USUAL_MSO if mso else None)
    with reserved(report, [spec]) as page:
        if structure:
            bare = load(spec, bare=True)
            found = examine(bare, most_mso)
            data, text = {"structure": found.as_data()}, as_text(structure_tables(found))
        else:
            design = derive(load(spec))
            result = analyze(design, most_mso)
            for warning in result.warnings:
                warn(warning)
            data, text = result.as_data(), describe(result)
        typer.echo(json.dumps(data, indent=2) if as_json else text)
        if page:
            from fdigen.report.analysis import write_analysis, write_structure

            if structure:
                write_structure(page, bare, found)
            else:
                write_analysis(page, design, result)
