"""A comparison as one HTML page that needs no script and no other file."""

from collections.abc import Sequence
from importlib import resources

import jinja2
from markupsafe import Markup

from alphapurse_worker.offline.compare import verdict
from alphapurse_worker.offline.compare.comparison import Comparison
from alphapurse_worker.offline.compare.evidence import histogram_chart, levels_chart
from alphapurse_worker.offline.compare.features import MOST_FIELDS, weights_chart
from alphapurse_worker.offline.compare.figures import as_svg, chart_style
from alphapurse_worker.offline.compare.rule_charts import (
    choose_lines,
    discoveries_chart,
    truth_chart,
    wealth_chart,
)


def render_page(
    comparison: Comparison, name: str, fields: Sequence[str], alarms: Sequence[str], notes: Sequence[str]
) -> str:
    """`alarms` are the warnings about assumptions, and `notes` those about reading the file."""
    header, rows = verdict.table(comparison)
    most = max(1, *(result.count for result in comparison.results))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        name=name,
        fields=fields,
        most_fields=MOST_FIELDS,
        alarms=alarms,
        notes=notes,
        comparison=comparison,
        tests=int(comparison.tested.sum()),
        policy=comparison.first.entry.policy,
        rule=verdict.which_rule(comparison),
        context=verdict.does_context_help(comparison),
        context_question=verdict.context_question(comparison),
        header=header,
        rows=[
            (result, cells, result.count / most)
            for result, cells in zip(comparison.results, rows, strict=True)
        ],
        charts=_charts(comparison),
    )


def _charts(comparison: Comparison) -> dict[str, Markup]:
    if not comparison.tested.any():
        return {}
    context, modelled = comparison.rows.context, comparison.modelled
    with chart_style():
        few = choose_lines(comparison, others=3)
        charts = {
            "discoveries": discoveries_chart(comparison, choose_lines(comparison)),
            "wealth": wealth_chart(comparison, few),
            "levels": levels_chart(comparison),
            "histogram": histogram_chart(comparison),
        }
        if context is not None and modelled.any():
            charts["weights"] = weights_chart(context[modelled], comparison.weight[modelled])
        if len(comparison.labelled):
            charts["truth"] = truth_chart(comparison, few)
        # matplotlib has escaped every text in them.
        return {name: Markup(as_svg(figure)) for name, figure in charts.items()}
