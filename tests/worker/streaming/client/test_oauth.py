import pytest
from click.testing import CliRunner

from alphapurse_worker.cli.main import main
from alphapurse_worker.streaming.client import AccessDenied, BrokerUnreachable, oauth
from tests.support.oauth import SECRET, TokenServer


@pytest.fixture
def server():
    with TokenServer(lifetime=100) as running:
        yield running


def test_a_token_is_renewed_at_half_its_life_and_kept_through_an_outage(server, monkeypatch):
    def at(seconds):
        monkeypatch.setattr(oauth, "time", type("Clock", (), {"monotonic": lambda: seconds}))
        return source()

    source = oauth.TokenEndpoint(server.url, "worker", SECRET, scope="kafka")
    assert at(0) == at(49) != at(51)
    assert server.forms == [{"grant_type": "client_credentials", "scope": "kafka"}] * 2
    server.status = 503
    assert at(150) == server.tokens[1]
    with pytest.raises(BrokerUnreachable, match="503"):
        at(152)


@pytest.mark.parametrize(("secret", "status"), [("wrong-s3cret", 200), (SECRET, 302)])
def test_a_refusal_or_a_redirect_is_final_and_shows_no_secret(server, secret, status):
    server.status = status
    source = oauth.TokenEndpoint(server.url, "worker", secret)
    with pytest.raises(AccessDenied) as caught:
        source()
    assert len(server.forms) == 1
    assert "s3cret" not in f"{caught.value} {source!r}"


def test_a_file_is_read_each_time(tmp_path):
    source = oauth.TokenFile(tmp_path / "token")
    for token in ("first", "second"):
        source.path.write_text(f"{token}\n")
        assert source() == token
    source.path.write_text("Bearer s3cret")
    with pytest.raises(AccessDenied, match="one word") as caught:
        source()
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--sasl-mechanism OAUTHBEARER", "needs --oauth-token-file"),
        ("--oauth-provider os:getcwd", "need --sasl-mechanism OAUTHBEARER"),
        ("--oauth-provider no.such:thing", "can't load"),
        ("--oauth-provider os:sep", "not a function"),
        ("--oauth-provider os:getcwd --oauth-token-url http://127.0.0.1:1", "only one"),
        ("--oauth-token-url http://127.0.0.1:1 --oauth-client-id a", "ALPHAPURSE_OAUTH_CLIENT_SECRET"),
        ("--oauth-scope kafka", "need --oauth-token-url"),
        ("--oauth-extension cluster", "NAME=VALUE"),
    ],
)
def test_options_that_do_not_fit_together_are_named(options, words):
    result = CliRunner().invoke(main, ["status", "--broker", "127.0.0.1:1", *options.split()])
    assert result.exit_code == 2
    assert words in result.stderr
