"""Microseconds for one `Decider.test`, here and in another installation, such as the previous release.

python benchmarks/single_test.py [OTHER_PYTHON]
"""

import json
import subprocess
import sys
import time
import warnings

from alphapurse import Decider
from alphapurse.scenarios import simulate

TESTS = 10_000


def microseconds():
    warnings.simplefilter("ignore")
    trained = Decider(alpha=0.1)
    trained.test_many(*simulate("sparse", 6000, seed=1)[:2])
    p, context, _ = simulate("sparse", TESTS, seed=2)
    cases = {
        "No context": (None, [None] * TESTS),
        "Ten features and a model": (trained.checkpoint, context.records()),
    }
    found = {}
    for name, (model, records) in cases.items():
        for _ in range(3):
            test, started = Decider(alpha=0.1, model=model).test, time.process_time()
            for value, record in zip(p.tolist(), records, strict=True):
                test(value, record)
            found[name] = min(found.get(name, 1e9), (time.process_time() - started) / TESTS * 1e6)
    return found


if __name__ == "__main__":
    if len(sys.argv) < 2:
        print(json.dumps(microseconds()))
    else:
        other = json.loads(subprocess.check_output([sys.argv[1], __file__]))
        for case, ours in microseconds().items():
            print(f"{case}: {ours:.1f} µs against {other[case]:.1f}, {other[case] / ours:.1f} times as fast")
