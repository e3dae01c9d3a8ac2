"""A comparison as one HTML page that needs no script and no other file."""

from collections.abc import Sequence
from importlib import resources

import jinja2
import numpy as np
from markupsafe import Markup

from alphapurse.comparing import verdict
from alphapurse.comparing.comparison import Comparison, RuleRun
from alphapurse.comparing.evidence import histogram_chart, levels_chart
from alphapurse.comparing.features import MOST_FIELDS, weights_chart
from alphapurse.comparing.figures import as_image, as_svg, chart_style
from alphapurse.comparing.rule_charts import (
    choose_lines,
    discoveries_chart,
    truth_chart,
    wealth_chart,
)


def render_page(comparison: Comparison, name: str, notes: Sequence[str] = ()) -> str:
    """`notes` are the warnings about reading the file."""
    rule = verdict.which_rule(comparison)
    shown = rule.run or comparison.first
    header, rows = verdict.table(comparison)
    most = max(1, *(result.count for result in comparison.results))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        name=name,
        fields=comparison.rows.fields,
        most_fields=MOST_FIELDS,
        alarms=[finding.message for finding in comparison.checker.findings],
        notes=notes,
        comparison=comparison,
        tests=int(comparison.tested.sum()),
        policy=comparison.first.entry.policy,
        rule=rule,
        shown=verdict.named(shown),
        pooled_and_per_key=verdict.POOLED_AND_PER_KEY,
        context=verdict.does_context_help(comparison),
        context_question=verdict.context_question(comparison),
        header=header,
        rows=[
            (result, cells, result.count / most)
            for result, cells in zip(comparison.results, rows, strict=True)
        ],
        # matplotlib has escaped every text in them.
        charts={name: Markup(svg) for name, svg in _charts(comparison, shown, narrow=False).items()},
        narrow_charts=_charts(comparison, shown, narrow=True),
    )


def _charts(comparison: Comparison, shown: RuleRun, narrow: bool) -> dict[str, str]:
    if not comparison.tested.any():
        return {}
    context, modelled = comparison.rows.context, comparison.modelled
    rows, key = comparison.own_rows, comparison.keys[comparison.busiest]
    alpha, level = shown.entry.policy.rule_for(key).alpha, np.asarray(shown.level)
    with chart_style(narrow):
        few = choose_lines(comparison, others=3)
        charts = {
            "discoveries": discoveries_chart(comparison, choose_lines(comparison)),
            "wealth": wealth_chart(comparison, few),
            "levels": levels_chart(
                comparison.p[rows], shown.discovery[rows], comparison.traced, level, alpha
            ),
            "histogram": histogram_chart(comparison),
        }
        if context is not None and modelled.any():
            charts["weights"] = weights_chart(context, comparison.weight, np.flatnonzero(modelled))
        if len(comparison.labelled):
            charts["truth"] = truth_chart(comparison, few)
        return {name: (as_image if narrow else as_svg)(figure) for name, figure in charts.items()}
