"""Schemas from a registry that speaks Confluent's API.

Only the registry's own word that a schema doesn't exist may dead-letter a record. Any other failure is an
outage, unless it shows that the login or a certificate is wrong.
"""

import asyncio
import ssl
import uuid
from dataclasses import dataclass

from confluent_kafka.schema_registry import AsyncSchemaRegistryClient, Schema
from confluent_kafka.schema_registry.error import SchemaRegistryError

from alphapurse.errors import AlphapurseError, InputError, UsageError
from alphapurse_worker.streaming.client import AccessDenied
from alphapurse_worker.streaming.intake.settings import RegistrySettings

SchemaId = int | uuid.UUID

_REQUEST_SECONDS = 5
_FETCH_SECONDS = 15  # With its references, and all addresses tried.
_NOT_FOUND_CODES = range(40401, 40500)  # A bare 404 comes from a proxy, or from a wrong URL.
_DESCRIPTOR = "serialized"  # Protobuf as a descriptor. Other kinds of schema ignore it.


class RegistryDown(AlphapurseError):
    """The registry gave no usable answer. It may give one later."""


@dataclass(frozen=True)
class WriterSchema:
    """`kind` is AVRO, PROTOBUF or JSON. `references` are by name, each after those that it needs."""

    kind: str
    text: str
    references: dict[str, str]


class Registry:
    def __init__(self, settings: RegistrySettings) -> None:
        self._url = settings.url
        options = {
            "url": settings.url,
            "timeout": _REQUEST_SECONDS,
            "max.retries": 0,
            "basic.auth.user.info": settings.username and f"{settings.username}:{settings.password}",
            "ssl.ca.location": settings.ca and str(settings.ca),
            "ssl.certificate.location": settings.cert and str(settings.cert),
            "ssl.key.location": settings.key and str(settings.key),
            # With no password at all, OpenSSL would stop to ask for one on the terminal.
            "ssl.key.password": settings.cert and (settings.key_password or ""),
        }
        try:
            self._client = AsyncSchemaRegistryClient(
                {name: value for name, value in options.items() if value is not None}
            )
        except OSError as error:
            raise UsageError(
                f"Can't load the registry's TLS files: {error}. They must be PEM, and an encrypted key needs "
                "--schema-registry-key-password-file or ALPHAPURSE_SCHEMA_REGISTRY_KEY_PASSWORD."
            ) from None

    async def fetch(self, schema_id: SchemaId) -> WriterSchema:
        """Raises InputError if there is no such schema, AccessDenied, or RegistryDown."""
        try:
            return await asyncio.wait_for(self._fetch(schema_id), _FETCH_SECONDS)
        except Exception as error:  # The client passes on whatever HTTP, TLS and JSON raise.
            # It may have kept an answer that was no schema.
            await self._client.clear_caches()  # type: ignore[no-untyped-call]
            raise self._explain(error, schema_id) from None

    async def _fetch(self, schema_id: SchemaId) -> WriterSchema:
        if isinstance(schema_id, int):
            schema = await self._client.get_schema(schema_id, fmt=_DESCRIPTOR)
        else:
            schema = await self._client.get_schema_by_guid(str(schema_id), fmt=_DESCRIPTOR)
        kind = schema.schema_type or "AVRO"
        references = {} if kind == "JSON" else await self._references(schema, set())
        return WriterSchema(kind, _text(schema), references)

    async def _references(self, schema: Schema, seen: set[str | None]) -> dict[str, str]:
        found: dict[str, str] = {}
        for reference in schema.references or ():
            if reference.name not in seen:
                seen.add(reference.name)
                subject, version = str(reference.subject), int(reference.version or 0)
                needed = (await self._client.get_version(subject, version, True, _DESCRIPTOR)).schema
                found |= await self._references(needed, seen)
                found[str(reference.name)] = _text(needed)
        return found

    def _explain(self, error: Exception, schema_id: SchemaId) -> Exception:
        cause = f"{error!r:.200}"
        if isinstance(error, SchemaRegistryError):
            if error.error_code in _NOT_FOUND_CODES:
                return InputError(f"the registry has no schema {schema_id}: {cause}", "unknown_schema")
            if error.http_status_code in (401, 403):
                return AccessDenied(
                    f"The registry at {self._url} refused to give schema {schema_id} (HTTP "
                    f"{error.http_status_code}). Check the user, its password and its rights."
                )
            cause = f"HTTP {error.http_status_code}" + "; is the URL right?" * (error.http_status_code < 500)
        origin: BaseException | None = error
        while origin := origin and (origin.__cause__ or origin.__context__):
            if isinstance(origin, ssl.SSLCertVerificationError):
                return AccessDenied(
                    f"The certificate of the registry at {self._url} is not trusted: "
                    f"{origin.verify_message}. Give its authority's certificate as --schema-registry-ca."
                )
        return RegistryDown(f"The registry at {self._url} did not give schema {schema_id}: {cause}")


def _text(schema: Schema) -> str:
    if not schema.schema_str:
        raise ValueError("the answer holds no schema")
    return schema.schema_str
