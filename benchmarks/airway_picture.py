"""Draws the README's picture: discoveries over time on the airway example, by rule.

python benchmarks/airway_picture.py worker/alphapurse_worker/example/airway.csv.gz docs/images/airway.png
"""

import argparse
from pathlib import Path

from alphapurse.learner_settings import LearnerSettings
from alphapurse.policy import Policy
from alphapurse.rules import make_rule
from alphapurse_worker.files.options import FileOptions
from alphapurse_worker.files.reader import read_all
from alphapurse_worker.report.comparison import Comparison
from alphapurse_worker.report.entries import choose_entries
from alphapurse_worker.report.figures import chart_style
from alphapurse_worker.report.race import choose_lines, discoveries_chart

ALPHA = 0.1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("airway", type=Path)
    parser.add_argument("picture", type=Path)
    arguments = parser.parse_args()

    columns = FileOptions(context=("log_count",))
    entries = choose_entries(Policy(make_rule("paced", ALPHA)), ("addis", "saffron", "lord++"), columns)
    rows = read_all(arguments.airway, columns)
    comparison = Comparison(rows, [entry for entry in entries if not entry.is_control], LearnerSettings())
    with chart_style():
        figure = discoveries_chart(comparison, choose_lines(comparison))
        figure.set_size_inches(8, 3.9)
        figure.axes[0].set_title(f"Airway RNA-seq: {len(rows):,} genes, false discovery rate {ALPHA}", pad=10)
        figure.axes[0].set_xlabel("genes, tested one at a time in the file's order")
        figure.savefig(arguments.picture, dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    main()
