import sys
from typing import Annotated

import typer

from reduction.cli import common
from reduction.cli.help import (
    RESULTS,
    WORK,
    flag,
    switch,
)
from reduction.errors import InputError

EXAMPLES = """
netred theorems tree-bound
netred theorems --as-printed --samples 10
"""


def command(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="NAME|FILE.py",
            help="One of the survey's claims, or a file of your own. Without it, all are tested and listed.",
        ),
    ] = None,
    as_printed: Annotated[
        bool,
        switch(
            WORK, "--as-printed", "Test the statements as the survey prints them, without the corrections."
        ),
    ] = False,
    samples: Annotated[int, flag(WORK, "N", "The number of random instances for each claim.")] = 40,
    steps: Annotated[int, flag(WORK, "N", "The number of steps in each search for a counterexample.")] = 30,
    seed: common.Seed = 0,
    out: Annotated[str | None, flag(RESULTS, "FOLDER", "Save counterexamples here, as model files.")] = None,
    workers: common.Workers = 1,
    scheduler: common.Scheduler = None,
    as_json: common.Json = False,
) -> None:
    """Test the survey's statements, or your own, on random networks.

    The exit code is 1 unless every one held.
    """
    from contextlib import nullcontext
    from pathlib import Path

    from lmi.tables import text_table
    from reduction.cli.executors import open_executor
    from reduction.files.scripts import blamed_on
    from reduction.files.sources import recording, refuse_overwriting
    from reduction.theorems import attack, survey_claims
    from reduction.theorems.claim import claims_in

    corrected, printed = survey_claims(), survey_claims(as_printed=True)
    claims = list((printed if as_printed else corrected).values())
    own = name is not None and name.lower().endswith(".py")
    sources: list[Path] = []
    if name is not None and own:
        if as_printed:
            raise InputError("--as-printed is for the survey's claims; drop it")
        with recording() as sources:
            claims = claims_in(name)
        sources.append(Path(name))
    elif name is not None:
        if name not in corrected and name not in printed:
            raise InputError(
                f"there is no claim {name!r}; give a FILE.py, or choose from {', '.join(corrected)}"
            )
        chosen = [claim for claim in claims if name in (claim.name, claim.corrected_by)]
        claims = chosen or [{**corrected, **printed}[name]]
    if out:
        refuse_overwriting(sources, *(Path(out, f"{claim.name}.mat") for claim in claims))
        Path(out).mkdir(parents=True, exist_ok=True)
    verdicts = []
    with (
        open_executor(scheduler, workers) as executor,
        common.progress() as show,
        blamed_on(name) if name and own else nullcontext(),
    ):
        for claim in claims:
            show(claim.name)
            verdicts.append(attack(claim, samples=samples, steps=steps, seed=seed, executor=executor))
            if out and (found := verdicts[-1].counterexample):
                found.save(path := Path(out, f"{claim.name}.mat"))
                print(f"saved {path}", file=sys.stderr)
    if as_json:
        common.print_json([verdict.summary() for verdict in verdicts])
    elif name is not None:
        for v in verdicts:
            print(
                *filter(None, [v.claim.statement, v.claim.source and f"Source: {v.claim.source}"]),
                f"\n{v}\n",
                sep="\n",
            )
    else:
        rows = [["claim", "source", "outcome", "worst ratio", "outside", "solver failures"]]
        for v in verdicts:
            ratio = f"{v.worst_ratio:.4g}" if v.claim.kind == "bound" else ""
            rows.append(
                [
                    v.claim.name,
                    v.claim.source,
                    v.outcome,
                    ratio,
                    str(v.outside),
                    str(sum(v.failures.values())),
                ]
            )
        print(text_table(rows))
    if not all(verdict.holds for verdict in verdicts):
        raise typer.Exit(1)
