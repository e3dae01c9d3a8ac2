"""Every command against a real broker that wants TLS, client certificates or SASL, and enforces ACLs."""

import contextlib
import itertools
import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from alphapurse_worker.cli.main import main
from tests.support.kafka import create_topics, on_cluster, produce
from tests.support.oauth import SECRET, TokenServer, make_token
from tests.support.processes import Process
from tests.support.promise import Load, assert_promise_kept
from tests.support.secure_broker import SESSION_SECONDS, WAYS_IN, SecureBroker, password
from tests.support.streams import scenario_events


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    with SecureBroker(tmp_path_factory.mktemp("secure")) as broker:
        create_topics(broker.address, "shop")
        broker.grant_documented_acls("shop")
        yield broker


def run(*arguments, **environment):
    return CliRunner().invoke(main, [*map(str, arguments)], env=environment, catch_exceptions=False)


def without(options, *flags):
    pairs = zip(options[::2], options[1::2], strict=True)
    return [word for pair in pairs if pair[0] not in flags for word in pair]


@pytest.mark.parametrize(
    "ways",
    [
        pytest.param(("scram-512", "oauth", "mutual-tls", "plain", "scram-256"), id="mixed"),
        *(pytest.param((way,), id=way, marks=pytest.mark.slow) for way in WAYS_IN),
    ],
)
def test_every_command_works_with_only_its_documented_acls(secure, app, tmp_path, ways):
    secure.grant_documented_acls(app)
    way = itertools.cycle(ways)

    def as_user(command, *arguments):
        return [command, *arguments, "--app", app, *secure.options(next(way), command)]

    def succeed(*arguments):
        result = run(*as_user(*arguments))
        assert result.exit_code == 0, result.output
        return result.stdout

    rows = [
        f"{event['p']},{next(iter(event['context'].values()))}"
        for _, event in scenario_events("sparse", 6000, 1)[0]
    ]
    (tmp_path / "events.csv").write_text("\n".join(["p,x", *rows]))
    with contextlib.ExitStack() as running:
        worker = Process(
            as_user("worker", "--data", tmp_path / "data", "--log-level", "debug"), tmp_path / "w.log"
        )
        running.callback(worker.kill)
        trainer = Process(as_user("trainer", "--log-level", "debug"), tmp_path / "t.log")
        running.callback(trainer.kill)
        worker.wait_until_ready()
        succeed("send", tmp_path / "events.csv", "--context", "x")
        worker.wait_until(lambda: worker.metric("alphapurse_tests_total") == 6000, "all were decided")
        trainer.wait_until(lambda: worker.metric("alphapurse_model_version"), "a checkpoint was swapped in")
        assert json.loads(succeed("status", "--json"))["tests"] == 6000
        succeed("models", "pin", 1)
        assert json.loads(succeed("models", "list", "--json"))[0]["state"] == "pinned"
        succeed("keys", "export", tmp_path / "export", "--undecided", tmp_path / "undecided")
        succeed("keys", "retire", "default", "--yes")
        (tmp_path / "undecided").write_text('{"key": "k", "value": {"p": 7}}')
        succeed("keys", "import", tmp_path / "export", "--undecided", tmp_path / "undecided")
        assert succeed("dead-letters", "resend", "--again").startswith("sent 1")
        assert "bad_p" in succeed("dead-letters", "list")
        succeed("audit")
        assert (worker.terminate(), trainer.terminate()) == (0, 0)
    assert "s3cret" not in worker.log + trainer.log


def test_intake_works_with_only_its_documented_acls(secure, app, tmp_path):
    secure.grant_documented_acls(app)
    on_cluster(secure.address, lambda cluster: cluster.ensure_topic("SOURCE", 1))
    produce(secure.address, "SOURCE", [("k", b"garbage"), ("k", {"p": 0.5})])
    arguments = ["intake", "--source", "SOURCE", "--app", app, *secure.options("scram-512", "intake")]
    intake = Process(arguments, tmp_path / "intake.log")
    try:
        intake.wait_until(lambda: intake.metric("alphapurse_intake_events_total") == 1, "the event")
    finally:
        intake.kill()


@pytest.mark.parametrize("way", WAYS_IN)
def test_each_way_in(secure, way):
    result = run("status", "--app", "shop", *secure.options(way, "status"))
    assert (result.exit_code, result.stdout.splitlines()[0]) == (0, "app: shop")


@pytest.mark.parametrize("way", ["plain", "scram-256", "scram-512"])
def test_a_password_from_the_environment(secure, way):
    options = ["status", "--app", "shop", *without(secure.options(way, "status"), "--sasl-password-file")]
    assert run(*options, ALPHAPURSE_SASL_PASSWORD=password("status")).exit_code == 0
    refused = run(*options, ALPHAPURSE_SASL_PASSWORD="wrong-s3cret")
    assert refused.exit_code == 1
    assert "Authentication failed" in refused.stderr


@pytest.mark.parametrize(
    "command",
    [
        "worker --http :0",
        "trainer --http :0",
        "send events.csv",
        "status",
        "models list",
        "audit",
    ],
)
def test_a_wrong_password_ends_every_command_with_a_plain_message(secure, tmp_path, command):
    (tmp_path / "events.csv").write_text("p\n0.5\n")
    (tmp_path / "wrong").write_text("wrong-s3cret")
    options = [*secure.options("scram-512", "worker"), "--sasl-password-file", "wrong"]
    arguments = [sys.executable, "-m", "alphapurse_worker", *command.split(), *options]
    result = subprocess.run(arguments, capture_output=True, text=True, cwd=tmp_path, timeout=120, check=False)
    assert result.returncode == 1
    assert "Authentication failed" in result.stderr
    assert "s3cret" not in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("way", "dropped", "added", "hint"),
    [
        ("tls", ["--tls-ca"], ["--tls"], "is not trusted"),
        ("tls", ["--tls-ca"], [], "--tls"),
        ("mutual-tls", ["--tls-cert", "--tls-key"], [], "--tls"),
        ("plain", ["--sasl-mechanism", "--sasl-username", "--sasl-password-file"], [], "--sasl"),
        ("scram-256", [], ["--sasl-mechanism", "SCRAM-SHA-512"], "does not offer SASL SCRAM-SHA-512"),
    ],
)
def test_options_that_do_not_match_the_listener_are_named(secure, way, dropped, added, hint):
    result = run("status", "--app", "shop", *without(secure.options(way, "status"), *dropped), *added)
    assert result.exit_code == 1
    assert hint in result.stderr


def test_the_brokers_name_is_verified(secure):
    options = [*secure.options("tls", "status"), "--broker", f"localhost:{secure.ports['SSL']}"]
    result = run("status", *options)
    assert result.exit_code == 1
    assert "mismatch" in result.stderr


def test_an_encrypted_key_without_its_password_is_refused_and_not_asked_for(secure):
    result = run("status", *without(secure.options("mutual-tls", "status"), "--tls-key-password-file"))
    assert result.exit_code == 2
    assert "ALPHAPURSE_TLS_KEY_PASSWORD" in result.stderr


@pytest.mark.parametrize(("user", "command"), [("stranger", "status"), ("status", "models pin 0")])
def test_a_missing_acl_is_named(secure, user, command):
    result = run(*command.split(), "--app", "shop", *secure.options("plain", user))
    assert result.exit_code == 1
    assert "Not authorized" in result.stderr


def test_looking_for_a_topic_does_not_create_it(secure, app):
    assert run("status", "--app", app, "--broker", secure.address).exit_code == 2
    assert on_cluster(secure.address, lambda cluster: cluster.partition_count(f"{app}-hypotheses")) == 0


def test_a_worker_outlives_its_tokens_and_its_sessions(secure, app, tmp_path, monkeypatch):
    topics = create_topics(secure.address, app, partitions=2)
    secure.grant_documented_acls(app)
    monkeypatch.setenv("ALPHAPURSE_OAUTH_CLIENT_SECRET", SECRET)
    with TokenServer(lifetime=SESSION_SECONDS + 1) as issuer, contextlib.ExitStack() as running:
        options = [*without(secure.options("oauth", "worker"), "--oauth-token-file"), "--log-level", "debug"]
        options += [
            "--oauth-token-url",
            issuer.url,
            "--oauth-client-id",
            "worker",
            "--oauth-extension",
            "pool=7",
        ]
        worker = Process(["worker", "--app", app, "--data", tmp_path, *options], tmp_path / "w.log")
        running.callback(worker.kill)
        with Load(secure.address, topics.hypotheses, rate=200):
            issued = len(worker.wait_until_deciding() and issuer.tokens)
            worker.wait_until(lambda: len(issuer.tokens) > issued + 3, "several tokens had expired")
            worker.wait_until_deciding()
        assert_promise_kept(secure.address, app)
    assert worker.log.count("Restored a partition") == 2, worker.log
    assert not [secret for secret in ("s3cret", *issuer.tokens) if secret in worker.log]


def test_a_token_from_a_provider_and_one_that_has_expired(secure, tmp_path):
    options = ["status", "--app", "shop", *without(secure.options("oauth", "status"), "--oauth-token-file")]
    assert run(*options, "--oauth-provider", "tests.support.oauth:status_token").exit_code == 0
    (tmp_path / "token").write_text(token := make_token("status", seconds=-0.5))
    refused = run(*options, "--oauth-token-file", tmp_path / "token")
    assert refused.exit_code == 1
    assert "refused the OAuth token" in refused.stderr
    assert token not in refused.stderr


@pytest.mark.slow
def test_a_lost_changelog_is_reported_with_no_right_to_read_decisions(secure, app, tmp_path):
    topics = create_topics(secure.address, app)
    secure.grant_documented_acls(app)
    produce(secure.address, topics.decisions, [("key", {"p": 0.5})])
    options = ["--app", app, "--data", tmp_path, *secure.options("plain", "worker")]
    worker = Process(["worker", *options], tmp_path / "w.log")
    assert worker.wait() == 1
    assert "holds decisions" in worker.log
