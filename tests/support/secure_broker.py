"""A local broker with every kind of listener, and an authorizer that grants what docs/security.md lists."""

from pathlib import Path

import trustme
from confluent_kafka import admin
from cryptography.hazmat.primitives import serialization

from alphapurse_worker.local.broker import LocalBroker, free_port
from tests.support.kafka import wait_until
from tests.support.oauth import make_token

USERS = (
    "worker",
    "trainer",
    "intake",
    "send",
    "status",
    "keys",
    "dead-letters",
    "models",
    "audit",
    "stranger",
)
WAYS_IN = ("tls", "mutual-tls", "plain", "scram-256", "scram-512", "oauth")
KEY_PASSWORD = "key-s3cret"
_PROTOCOLS = {
    "SSL": "SSL",
    "MUTUAL": "SSL",
    "SASL_SSL": "SASL_SSL",
    "SASL_PLAINTEXT": "SASL_PLAINTEXT",
    "OAUTH": "SASL_SSL",
}
SESSION_SECONDS = 3
_MODULE = "org.apache.kafka.common.security.{} required {};"


def password(user):
    return f"{user}-s3cret"


class SecureBroker(LocalBroker):
    """Its plain listener is open to all, for setting up and looking on."""

    def __init__(self, directory):
        self.directory = directory
        self.ports = {name: free_port() for name in _PROTOCOLS}
        authority = trustme.CA()
        self.ca = directory / "ca.pem"
        authority.cert_pem.write_to_path(self.ca)
        self._write(authority.issue_cert("127.0.0.1"), "broker")
        for user in USERS:
            self._write(authority.issue_cert(f"{user}.test", common_name=user), user, KEY_PASSWORD)
            (directory / f"{user}.password").write_text(password(user) + "\n")
            (directory / f"{user}.token").write_text(make_token(user) + "\n")
        keystore = directory / "keystore.pem"
        keystore.write_text((directory / "broker.key").read_text() + (directory / "broker.pem").read_text())
        plain = _MODULE.format("plain.PlainLoginModule", " ".join(f'user_{u}="{password(u)}"' for u in USERS))
        scram = _MODULE.format("scram.ScramLoginModule", "")
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **_PROTOCOLS}
        properties = {
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.ca,
            "ssl.principal.mapping.rules": "RULE:^.*CN=([^,]*).*$/$1/",
            "listener.name.mutual.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
            "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "SCRAM-SHA-256",
            "listener.name.sasl_plaintext.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.oauth.oauthbearer.sasl.jaas.config": _MODULE.format(
                "oauthbearer.OAuthBearerLoginModule", 'unsecuredLoginStringClaim_sub="broker"'
            ),
            "listener.name.oauth.oauthbearer.connections.max.reauth.ms": 1000 * SESSION_SECONDS,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            # As on many real clusters; no command may set it off.
            "auto.create.topics.enable": "true",
        }
        scram_users = [
            f"--add-scram=SCRAM-SHA-{bits}=[name={user},password={password(user)}]"
            for user in USERS
            for bits in (256, 512)
        ]
        super().__init__(
            None, directory / "data", properties=properties, listeners=self.ports, format_options=scram_users
        )

    def address_of(self, listener):
        return f"127.0.0.1:{self.ports[listener]}"

    def options(self, way, user):
        """The command line's options for this user to come in this way."""
        file = self.directory / user
        (self.directory / "key.password").write_text(KEY_PASSWORD)
        tls = ["--tls-ca", self.ca]
        key = ["--tls-key", f"{file}.key", "--tls-key-password-file", self.directory / "key.password"]
        sasl = ["--sasl-username", user, "--sasl-password-file", f"{file}.password", "--sasl-mechanism"]
        listener, *options = {
            "tls": ["SSL", *tls],
            "mutual-tls": ["MUTUAL", *tls, "--tls-cert", f"{file}.pem", *key],
            "plain": ["SASL_SSL", *tls, *sasl, "PLAIN"],
            "scram-256": ["SASL_PLAINTEXT", *sasl, "SCRAM-SHA-256"],
            "scram-512": ["SASL_SSL", *tls, *sasl, "SCRAM-SHA-512"],
            "oauth": [
                "OAUTH",
                *tls,
                "--sasl-mechanism",
                "OAUTHBEARER",
                "--oauth-token-file",
                f"{file}.token",
            ],
        }[way]
        return ["--broker", self.address_of(listener), *map(str, options)]

    def grant_documented_acls(self, app):
        bindings = [
            _binding(user, kind, name.replace("APP", app), operation)
            for user, kind, name, operation in _documented_acls()
        ]
        client = admin.AdminClient({"bootstrap.servers": self.address})
        for created in client.create_acls(bindings).values():
            created.result(60)
        everything = admin.AclBindingFilter("any", None, "any", None, None, "any", "any")
        wait_until(lambda: set(bindings) <= set(client.describe_acls(everything).result(60)), "the ACLs")

    def _write(self, certificate, name, key_password=None):
        certificate.cert_chain_pems[0].write_to_path(self.directory / f"{name}.pem")
        key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
        encryption = (
            serialization.BestAvailableEncryption(key_password.encode())
            if key_password
            else serialization.NoEncryption()
        )
        pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)
        (self.directory / f"{name}.key").write_bytes(pem)


def _documented_acls():
    for line in (Path(__file__).parents[2] / "docs/security.md").read_text().splitlines():
        cells = [cell.strip().replace("`", "") for cell in line.strip("|").split("|")]
        if cells[0] in USERS:
            user, kind, names, operations = cells
            yield from ((user, kind, name, op) for name in names.split(", ") for op in operations.split(", "))


def _binding(user, kind, name, operation):
    kind = kind.replace("TransactionalId", "transactional_id")
    operation = operation.replace("DescribeConfigs", "describe_configs")
    pattern = "prefixed" if name.endswith("*") else "literal"
    return admin.AclBinding(kind, name.rstrip("*"), pattern, f"User:{user}", "*", operation, "allow")
