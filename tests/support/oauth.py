"""A token endpoint on loopback, whose unsigned tokens the tests' secure broker takes."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

SECRET = "client s3cret:+"


def make_token(user, seconds=3600):
    parts = {"alg": "none"}, {"sub": user, "iat": time.time() - 1, "exp": time.time() + seconds}
    return "".join(
        base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts
    )


def status_token():
    """A provider that answers as MSK's signer does."""
    return make_token("status"), 0


class TokenServer(ThreadingHTTPServer):
    """Gives a client with the secret a token for the user of its name, unless `status` is an error."""

    def __init__(self, lifetime=3600):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.lifetime, self.status, self.forms, self.tokens = lifetime, 200, [], []
        self.url = f"http://127.0.0.1:{self.server_port}/token"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        server.forms.append(dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode())))
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        user, secret = map(unquote_plus, login.split(":"))
        server.tokens.append(make_token(user, server.lifetime))
        self.send_response(server.status if secret == SECRET else 401)
        self.send_header("Location", server.url)
        self.end_headers()
        self.wfile.write(
            json.dumps({"access_token": server.tokens[-1], "expires_in": server.lifetime}).encode()
        )

    def log_message(self, *arguments):
        pass
