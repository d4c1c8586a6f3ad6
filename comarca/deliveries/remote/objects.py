"""Files under s3://, in Amazon's store or any other that speaks its protocol."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from comarca.deliveries.remote.looks import Copy, Look, looked_at, missing_extra, persistently
from comarca.deliveries.scratch import scratch_file
from comarca.errors import InputError
from comarca.failures import DeliveryChangedError, PassingError
from comarca.schemas.addresses import S3, expanded
from comarca.schemas.sources import FileSpec

if TYPE_CHECKING:
    from comarca.deliveries.named_columns import Wanted

T = TypeVar("T")

_BLOCK = 1 << 20
_PASSING_CODES = ("SlowDown", "RequestTimeout", "Throttling", "TooManyRequests")
_UNREACHED = {"ConnectionError", "HTTPClientError", "IncompleteReadError", "HTTPError"}


class Stored(NamedTuple):
    key: str
    etag: str
    size: int


@dataclass(frozen=True, repr=False)
class Bucket:
    role: str
    section: FileSpec = field(compare=False)
    name: str
    endpoint: str | None
    prefix: str  # of every key that the spec's pattern can match

    def listing(self) -> Look[tuple[Stored, ...]]:
        def listed(client: Any) -> Look[tuple[Stored, ...]]:
            pages = client.get_paginator("list_objects_v2")
            return Look(
                tuple(
                    Stored(entry["Key"], entry["ETag"], entry["Size"])
                    for page in pages.paginate(Bucket=self.name, Prefix=self.prefix)
                    for entry in page.get("Contents", ())
                    if not entry["Key"].endswith("/")
                )
            )

        return looked_at(self, self.section, lambda: self.ask(listed))

    def blocks(self, client: Any, stored: Stored) -> Iterator[bytes]:
        """Of the very object that was listed."""
        answer = client.get_object(Bucket=self.name, Key=stored.key, IfMatch=stored.etag)
        with closing(answer["Body"]) as body:
            yield from body.iter_chunks(_BLOCK)

    def ask(self, question: Callable[[Any], T]) -> T:
        """The library's error may quote the endpoint or a key, so it is not kept as a cause."""
        try:
            with closing(self._client()) as client:
                return question(client)
        except Exception as error:
            if not type(error).__module__.startswith(("botocore", "urllib3")):
                raise
            failure = self._failure(error)
        raise failure

    def _client(self) -> Any:
        try:
            import botocore.config
            import botocore.session
        except ImportError:
            raise missing_extra(self.role, S3, "s3") from None
        endpoint = self.endpoint and expanded(self.endpoint, f"`endpoint` in [{self.role}]")
        if endpoint and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./-]*)?", endpoint):
            raise InputError(f"`endpoint` in [{self.role}] should be as https://host:port. Fix it.")
        session = botocore.session.get_session()
        session.register_component("data_loader", _loader())
        # Only servers that the user has named are called, so a cloud's metadata service on request.
        if os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() != "false":
            session.get_component("credential_provider").remove("iam-role")
        config = botocore.config.Config(connect_timeout=10, retries={"total_max_attempts": 1})
        return session.create_client("s3", endpoint_url=endpoint, config=config)

    def _failure(self, error: Exception) -> Exception:
        where, answer = f"[{self.role}]: {S3}{self.name}", getattr(error, "response", None) or {}
        code = re.sub(r"\W", "", answer.get("Error", {}).get("Code", "")) or type(error).__name__
        status = answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        is_unreached = _UNREACHED & {kind.__name__ for kind in type(error).__mro__}
        if code in ("PreconditionFailed", "NoSuchKey"):
            return DeliveryChangedError(
                f"A file in {S3}{self.name} changed while it was being read."
            )
        if status >= 500 or code in _PASSING_CODES or (is_unreached and code != "SSLError"):
            return PassingError(f"{where} cannot be reached now: the server is down or busy.")
        return InputError(
            f"{where} cannot be read ({code}). Check the bucket's name, `endpoint`, and "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or AWS_PROFILE."
        )


def bucket_of(role: str, section: FileSpec, pattern: str) -> tuple[Bucket, list[str]]:
    """The bucket, and the steps of the pattern within it."""
    name, _, key = pattern.removeprefix(S3).rstrip("/").partition("/")
    prefix = re.split(r"[*?]|\{period\}", key)[0]
    return Bucket(role, section, name, section.endpoint, prefix), key.split("/")


@cache
def _loader() -> Any:
    """Keeps the description of S3's interface, which takes longer to load than a request takes."""
    import botocore.loaders

    return botocore.loaders.create_loader()


_digests: dict[tuple[str | None, str, Stored], str] = {}  # so that each is downloaded once for it


@dataclass(frozen=True, repr=False)
class StoredFiles:
    """One object, or the parts under one prefix. Its checksum is that of the same files on disk."""

    bucket: Bucket
    key: str
    parts: Sequence[Stored]

    @property
    def name(self) -> str:
        return f"{S3}{self.bucket.name}/{self.key}"

    def look(self) -> Look[str]:
        listed = self.bucket.listing()
        own = [s for s in listed.seen if s.key == self.key or s.key.startswith(f"{self.key}/")]
        return Look(hashlib.sha256(repr(own).encode()).hexdigest(), listed.is_loading)

    def checksum(self) -> str:
        digests = persistently(lambda: self.bucket.ask(self._part_digests))
        if self.parts[0].key == self.key:
            return digests[0]
        names = (part.key.removeprefix(f"{self.key}/") for part in self.parts)
        lines = "".join(f"{own}  {name}\n" for own, name in zip(digests, names, strict=True))
        return hashlib.sha256(lines.encode()).hexdigest()

    def _part_digests(self, client: Any) -> list[str]:
        keys = [(client.meta.endpoint_url, self.bucket.name, part) for part in self.parts]
        for key in (key for key in keys if key not in _digests):
            digest = hashlib.sha256()
            for block in self.bucket.blocks(client, key[2]):
                digest.update(block)
            _digests[key] = digest.hexdigest()
        return [_digests[key] for key in keys]

    def copy(self, wanted: "Wanted") -> Copy:
        def download(client: Any) -> Copy:
            files = {}
            for part in self.parts:
                name = self.key.rpartition("/")[2] + part.key.removeprefix(self.key)
                files[name] = file = scratch_file(name)
                with file.open("wb") as stream:
                    stream.writelines(self.bucket.blocks(client, part))
            is_one = self.parts[0].key == self.key
            return Copy({self.name: file} if is_one and len(files) == 1 else files)

        return persistently(lambda: self.bucket.ask(download))
