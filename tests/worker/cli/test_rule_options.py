"""A sequence of one's own on the command line, and the rules that the worker refuses."""

import socket

import pytest

from tests.support.files import records, run, start, write


def test_a_gamma_is_typed_or_read_from_a_file_or_the_config(tmp_path):
    tests, terms = write(tmp_path, "p\n0.5\n0.5\n0.5\n"), write(tmp_path, "0.5\n0.25\n0.25\n", "terms.txt")
    config = write(tmp_path, '[[keys]]\npattern = "*"\nparameters = { gamma = [0.5, 0.25, 0.25] }', "a.toml")
    for given in (
        ("--parameter", "gamma=0.5,0.25*2"),
        ("--parameter", f"gamma=@{terms}"),
        ("--config", config),
    ):
        result = run("decide", tests, "--rule", "alpha-spending", *given)
        assert [float(row["level"]) for row in records(result.stdout)] == [0.025, 0.0125, 0.0125]


@pytest.mark.parametrize(
    ("gamma", "message"), [("0.6,0.6", "at most 1"), ("@absent.txt", "can't read gamma")]
)
def test_a_bad_gamma_is_refused(tmp_path, gamma, message):
    result = run("decide", write(tmp_path, "p\n0.5\n"), "--rule", "lond", "--parameter", f"gamma={gamma}")
    assert result.exit_code == 2
    assert message in result.stderr


def test_the_worker_refuses_a_rule_that_waits_before_it_starts(tmp_path):
    config = write(tmp_path, '[[keys]]\npattern = "late/*"\nrule = "toad"\n', "a.toml")
    with socket.create_server(("127.0.0.1", 0)) as broker:
        address = f"127.0.0.1:{broker.getsockname()[1]}"
        with start("worker", "--broker", address, "--data", tmp_path / "data", "--config", config) as worker:
            try:
                errors = worker.communicate(timeout=120)[1]
            finally:
                worker.kill()
    assert worker.returncode == 2
    assert b"toad revises its verdicts" in errors
    assert not (tmp_path / "data").exists()
