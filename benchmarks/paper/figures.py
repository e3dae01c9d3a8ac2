"""Each study's plot, and its table in Markdown."""

from matplotlib.figure import Figure

from benchmarks.paper.methods import BASELINE, CONSTANT, LEARNED, SHUFFLED
from benchmarks.power.streams import markdown

STYLES = {
    BASELINE: {"color": "#555555"},
    LEARNED: {"color": "#0072b2", "linewidth": 2.5},
    CONSTANT: {"color": "#e69f00", "linestyle": "--"},
    SHUFFLED: {"color": "#cc79a7", "linestyle": ":", "linewidth": 2},
    "SAFFRON": {"color": "#009e73", "linewidth": 2.5},
    "CwSAFFRON": {"color": "#d55e00", "linestyle": "--"},
}
CONTROLLED = [BASELINE, LEARNED, CONSTANT, SHUFFLED]
AXES = {"share": "share of signals", "max FDP": "mean of max FDP"}


def _plot(path, panels, columns=2):
    """A panel is (title, results, x, y)."""
    rows = len(panels) // columns
    figure = Figure(figsize=(4.3 * columns, 3.1 * rows + 0.3), layout="constrained")
    for axes, (title, results, x, y) in zip(figure.subplots(rows, columns).flat, panels, strict=True):
        for method, line in results.groupby("method", sort=False):
            axes.plot(line[x], line[y], label=method, **STYLES[method])
        if y in ("FDR", "max FDP"):
            axes.plot(line[x], line["alpha"], color="black", linewidth=0.8, label="alpha")
            axes.set_ylim(bottom=0)
        axes.set(xlabel=AXES.get(x, x), ylabel=AXES.get(y, y))
        axes.set_title(title, fontsize=10)
        axes.locator_params(axis="x", nbins=5)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    figure.savefig(path, dpi=100)


def _wide(results, index, value):
    return results.pivot_table(index=index, columns="method", values=value, sort=False)


def _gain(table, method=LEARNED, over=BASELINE):
    return (table[method] / table[over] - 1).map("{:+.1%}".format)


def normal_means(results, folder):
    lord = results[results["method"].isin(CONTROLLED)]
    sweeps = [
        ("alpha 0.1", lord[lord["alpha"] == 0.1], "share"),
        ("half are signals", lord[lord["share"] == 0.5], "alpha"),
    ]
    _plot(folder / "paper-normal-means.png", [(*sweep, y) for sweep in sweeps for y in ("max FDP", "power")])
    table = _wide(lord, ["share", "alpha"], "power")[CONTROLLED]
    table["gain"] = _gain(table)
    for measure in ("FDR", "max FDP"):
        table[measure] = _wide(lord, ["share", "alpha"], measure)[LEARNED]

    both = results[(results["alpha"] == 0.1) & ~results["method"].isin([CONSTANT, SHUFFLED])]
    _plot(folder / "paper-saffron.png", [("alpha 0.1", both, "share", y) for y in ("max FDP", "power")])
    saffron = _wide(both, "share", "power")[["SAFFRON", "CwSAFFRON"]]
    saffron["gain"] = _gain(saffron, "CwSAFFRON", "SAFFRON")
    for measure in ("FDR", "max FDP"):
        saffron[measure] = _wide(both, "share", measure)["CwSAFFRON"]
    return "\n".join(markdown(each.rename(index=str)) for each in (table, saffron))


def genes(results, folder):
    studies = results.groupby("study", sort=False)
    _plot(folder / "paper-genes.png", [(*study, "tests", "discoveries") for study in studies])
    table = _wide(results.groupby(["study", "method"], sort=False).tail(1), "study", "discoveries")[
        CONTROLLED
    ]
    table["gain"], table["the paper's gain"] = _gain(table), studies["claimed"].first().map("{:+.1%}".format)
    return markdown(table, "{:,.0f}")


def diabetes(results, folder):
    by_p = results[results["order"] == "sorted by p"]
    _plot(folder / "paper-diabetes.png", [("sorted by p", by_p, "alpha", y) for y in ("FDR", "power")])
    return markdown(results[results["alpha"] == 0.2].drop(columns="alpha").set_index("order"))
