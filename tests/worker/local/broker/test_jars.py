"""The cache of jars, filled from a small Maven repository on loopback."""

import functools
import hashlib
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from alphapurse.errors import AlphapurseError
from alphapurse_worker.local.broker.jars import Jar, ensure_jars

CONTENT = b"a jar" * 1000
JAR = Jar("org.example", "thing", "1.0", hashlib.sha256(CONTENT).hexdigest())


@pytest.fixture
def repository(tmp_path, monkeypatch):
    """The served jar's path, and a list of the requests for it."""
    served = tmp_path / "repository/org/example/thing/1.0/thing-1.0.jar"
    served.parent.mkdir(parents=True)
    served.write_bytes(CONTENT)
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *arguments):
            if self.path.endswith(".jar"):
                requests.append(self.path)

    handler = functools.partial(Handler, directory=tmp_path / "repository")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("ALPHAPURSE_MAVEN_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield served, requests
        server.shutdown()


def test_several_first_uses_at_once_fetch_once(repository, tmp_path):
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: ensure_jars([JAR], tmp_path / "cache"), range(4)))
    assert {paths[0].read_bytes() for paths in found} == {CONTENT}
    assert len(repository[1]) == 1


@pytest.mark.parametrize(
    "leftover", ["thing-1.0.jar", "downloads/thing-1.0.jar/org/example/thing/1.0/thing-1.0.jar"]
)
def test_a_damaged_jar_or_an_interrupted_download_is_fetched_again(repository, tmp_path, leftover):
    partial = tmp_path / "cache" / leftover
    partial.parent.mkdir(parents=True)
    partial.write_bytes(CONTENT[:100])
    assert ensure_jars([JAR], tmp_path / "cache")[0].read_bytes() == CONTENT


def test_a_jar_with_another_sum_is_never_kept(repository, tmp_path):
    repository[0].write_bytes(b"something else")
    with pytest.raises(AlphapurseError, match="locked SHA-256"):
        ensure_jars([JAR], tmp_path / "cache")
    assert not list((tmp_path / "cache").rglob("*.jar"))


def test_a_failed_download_names_the_remedy(repository, tmp_path):
    repository[0].unlink()
    with pytest.raises(AlphapurseError, match="ALPHAPURSE_MAVEN_URL"):
        ensure_jars([JAR], tmp_path / "cache")
