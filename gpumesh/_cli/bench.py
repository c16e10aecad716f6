"""gpumesh bench"""

from pathlib import Path

import click

from gpumesh._cli import options
from gpumesh._files.errors import one_line
from gpumesh.backends.methods import METHODS


def _parse_methods(ctx: click.Context, param: click.Parameter, text: str | None) -> list[str]:
    names = [] if text is None else dict.fromkeys(name.strip() for name in text.split(","))
    return [click.Choice(METHODS).convert(name, param, ctx) for name in names]


@click.command("bench")
@click.option("--quick", is_flag=True, help="Fewer sizes and checks: seconds instead of minutes.")
@click.option("--out", type=options.PATH, metavar="DIR", help="Write a page, JSON and CSV there.")
@click.option(
    "--methods",
    metavar="A,B,...",
    callback=_parse_methods,
    help="What to time. Peers run for bilinear, bicubic and nearest.  [default: all but erd and nearest]",
)
@click.option("--peers/--no-peers", default=True, help="Also time the other resizers that are installed.")
@options.threads
def command(quick: bool, out: Path | None, methods: list[str], peers: bool) -> None:
    """Time the CPU against the GPU, and both against other libraries.

    First it checks that every backend here gives the same bytes. Then it sweeps threads, sizes and batch
    sizes. Run it on an idle machine.

    \b
      gpumesh bench --quick --out speed
    """
    from gpumesh._studies.bench import presentation
    from gpumesh._studies.bench.plan import FULL, QUICK
    from gpumesh._studies.bench.study import run_bench
    from gpumesh._studies.peers import installed_peers
    from gpumesh._studies.report import folder

    plan = QUICK if quick else FULL
    plan = plan._replace(methods=methods or plan.methods)
    if out:
        folder.prepare_folder(out)
    results = run_bench(plan, installed_peers() if peers else [])
    click.echo(presentation.as_text(results, plan))
    if out:
        folder.write_report(out, results, results["summary"], presentation.as_page(results, plan))
        click.echo(f"\nThe report is {one_line(str(out / folder.PAGE))}")
