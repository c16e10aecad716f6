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
@click.option("--quick", is_flag=True, help="Fewer sizes and checks: every kernel, and not every build.")
@click.option("--out", type=options.PATH, metavar="DIR", help="Write a page, JSON, CSV and summary.md there.")
@click.option(
    "--methods",
    metavar="A,B,...",
    callback=_parse_methods,
    help="What to time. Peers run for bilinear, bicubic and nearest.  [default: all but erd and nearest]",
)
@click.option("--peers/--no-peers", default=True, help="Also time the other resizers that are installed.")
@click.option("--times/--no-times", default=True, help="Measure speed, or only check.")
@click.option(
    "--skip", multiple=True, metavar="TEXT", help="Leave out what has this in its name. Repeatable."
)
@options.threads
def command(
    quick: bool, out: Path | None, methods: list[str], peers: bool, times: bool, skip: tuple[str, ...]
) -> None:
    """Test this machine's GPU, and time it against the CPU and others.

    It checks every kernel against the reference, and that calls keep in order with CUDA streams and with
    torch. Then it times sizes, threads, batches and typical GPU work, so run it on an idle machine. Every
    failure is listed, and makes the exit status 1. Paste summary.md into a bug report.

    \b
      gpumesh bench --quick --out report
    """
    from gpumesh._studies.bench import presentation, summary
    from gpumesh._studies.bench.plan import FULL, QUICK
    from gpumesh._studies.bench.study import run_bench
    from gpumesh._studies.report import folder

    plan = QUICK if quick else FULL
    plan = plan._replace(methods=methods or plan.methods)
    if out:
        folder.prepare_folder(out)
    results = run_bench(plan, with_times=times, with_peers=peers, skip=skip)
    click.echo(presentation.as_text(results, plan))
    if out:
        folder.write_text(out / folder.SUMMARY, presentation.as_markdown(results))
        folder.write_report(out, results, results["summary"], presentation.as_page(results, plan))
        page, short = (one_line(str(out / name)) for name in (folder.PAGE, folder.SUMMARY))
        click.echo(f"\nThe report is {page}, and its summary is {short}")
    if count := summary.failures(results):
        raise click.ClickException(
            f"{count} of the checks failed: a bug in gpumesh, or a fault of this machine"
        )
    if not any(each["status"] == "passed" for each in results["checks"]):
        raise click.ClickException("nothing was checked")
