"""The part of docs/kafka.md that needs a broker, which tests/test_docs.py can't run."""

from tests.support.processes import Deployment
from tests.support.promise import wait_until_caught_up
from tests.test_docs import ROOT, blocks, run_shell


def test_the_file_is_decided_on_kafka_as_the_page_shows(broker, app, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scripts = [block for block in blocks((ROOT / "docs/kafka.md").read_text()) if block.language == "sh"]
    (shown,) = [block for block in scripts if block.code.startswith("alphapurse send")]
    (starts,) = [block for block in scripts if block.code.startswith("alphapurse broker")]
    run_shell(scripts[0].code.splitlines()[0])
    printed = ""
    with Deployment(broker, app, tmp_path, partitions=4) as deployment:
        deployment.worker(*starts.code.partition("alphapurse worker")[2].split()).wait_until_ready()
        for line in shown.code.splitlines():
            printed += run_shell(f"{line} --broker {broker} --app {app}")
            wait_until_caught_up(broker, app)
    assert printed.replace(app, "alphapurse").split() == shown.output.split()
