import click
import pytest
from click.testing import CliRunner

from alphapurse.errors import UsageError
from alphapurse_worker.cli.kafka_options import kafka_options
from alphapurse_worker.cli.main import main
from alphapurse_worker.local.broker import free_port
from alphapurse_worker.streaming.client import Connection, Topics


def parse(*arguments, **environment):
    command = click.command()(kafka_options(lambda connection, topics: (connection, topics)))
    runner = CliRunner(env=environment)
    return runner.invoke(command, arguments, standalone_mode=False, catch_exceptions=False).return_value


@pytest.mark.parametrize(
    ("address", "servers"),
    [
        ("a:1, b:2", ["a:1", "b:2"]),
        ("kafka://a:1", ["a:1"]),
        ("kafka", ["kafka:9092"]),
        ("[::1]:9093,[::1]", ["[::1]:9093", "[::1]:9092"]),
    ],
)
def test_addresses(address, servers):
    assert Connection(address).servers == servers


@pytest.mark.parametrize("address", ["", "a:", ":1", "a:99999", "a:1,", "http://a:1", "me:s3cret@a:1"])
def test_a_bad_address_is_refused_without_showing_a_password(address):
    with pytest.raises(UsageError, match="--broker") as refusal:
        Connection(address)
    assert "s3cret" not in str(refusal.value)


def test_a_secret_comes_from_a_file_before_the_environment_and_is_never_shown(tmp_path):
    (tmp_path / "password").write_bytes(b" s3cret \r\n")
    login = ["--sasl-mechanism", "scram-sha-512", "--sasl-username", "me"]
    from_file = ["--sasl-password-file", str(tmp_path / "password")]
    connection, _ = parse(*login, *from_file, ALPHAPURSE_SASL_PASSWORD="other")
    assert (connection.sasl_mechanism, connection.sasl_password) == ("SCRAM-SHA-512", " s3cret ")
    assert "s3cret" not in repr(connection)
    assert parse(*login, ALPHAPURSE_SASL_PASSWORD="other")[0].sasl_password == "other"


def test_half_a_login_is_refused():
    with pytest.raises(UsageError, match=r"--sasl-mechanism .* and a password"):
        Connection("a:1", sasl_username="me")


def test_a_file_that_is_no_certificate_is_refused(tmp_path):
    (tmp_path / "ca.jks").write_bytes(b"\xfe\xed\xfe\xed")
    with pytest.raises(UsageError, match="expected PEM"):
        Connection("a:1", tls_ca=tmp_path / "ca.jks").client_options()


def test_each_topic_can_be_renamed():
    _, topics = parse("--app", "shop", "--dead-letters-topic", "bin", ALPHAPURSE_HYPOTHESES_TOPIC="in")
    assert topics == Topics("shop", "in", "shop-decisions", "bin", "shop-models", "shop-feedback")


@pytest.mark.parametrize(("app", "names"), [("my app", {}), ("", {}), ("a", {"decisions": "a-hypotheses"})])
def test_names_that_cannot_work_are_refused(app, names):
    with pytest.raises(UsageError):
        Topics.of(app, **names)


def test_a_broker_that_is_down_ends_a_command_with_a_plain_message():
    result = CliRunner().invoke(main, ["status", "--broker", f"127.0.0.1:{free_port()}"])
    assert result.exit_code == 1
    assert "Can't reach Kafka" in result.stderr
