"""The usual AWS settings, read once by botocore and given alike to our own requests, to GDAL and to s3fs."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from fluxcore.errors import RecipeError, SourceError
from fluxcore.remote.network import CONNECTIONS, Network, S3Options

_lock = threading.Lock()


@dataclass(frozen=True)
class S3Service:
    """An S3 service and the way to sign for it.

    Attributes:
        credentials: botocore's, which renew themselves; None to send requests unsigned.
        checksums: When botocore adds a checksum to an upload.
        regions: Of the buckets that have said that they are not in `region`.
    """

    endpoint: str
    region: str
    credentials: Any
    ca_bundle: str | None
    checksums: str
    regions: dict[str, str] = field(default_factory=dict)

    @property
    def is_amazon(self) -> bool:
        """Whether the endpoint is one of Amazon's regular ones, which follow from a bucket's region."""
        return bool(re.fullmatch(r"https://s3(\.[a-z0-9-]+)?\.amazonaws\.com/?", self.endpoint))

    def request(self, method: str, href: str, requester_pays: bool) -> tuple[str, dict[str, Any]]:
        """The URL of an s3:// object, and the options with which `requests` must ask for it."""
        bucket, _, key = href.removeprefix("s3://").partition("/")
        if not bucket or not key:
            raise RecipeError(f"{href} names no file. Write it as s3://bucket/key.")
        region = self.regions.get(bucket, self.region)
        if not self.is_amazon:
            root = f"{self.endpoint.rstrip('/')}/{quote(bucket)}"
        elif re.fullmatch(r"[a-z0-9-]+", bucket):
            root = f"https://{bucket}.s3.{region}.amazonaws.com"
        else:  # Amazon's certificate does not cover a name with a dot
            root = f"https://s3.{region}.amazonaws.com/{quote(bucket)}"
        url = f"{root}/{quote(key)}"
        headers = {"x-amz-request-payer": "requester"} if requester_pays else {}
        if self.credentials:
            from botocore.auth import S3SigV4Auth
            from botocore.awsrequest import AWSRequest

            request = AWSRequest(method, url, headers)
            S3SigV4Auth(self._keys(), "s3", region).add_auth(request)
            headers = dict(request.headers.items())
        # Any `auth` keeps requests from putting a .netrc login in place of the signature.
        options = {"headers": headers, "auth": lambda prepared: prepared, "verify": self.ca_bundle}
        return url, options

    def learn_region(self, href: str, region: str) -> None:
        """Note where a bucket says that it is."""
        if re.fullmatch(r"[a-z0-9-]+", region):
            self.regions[urlsplit(href).netloc] = region

    def gdal_options(self, href: str, requester_pays: bool) -> dict[str, str]:
        options = {"AWS_REGION": self.regions.get(urlsplit(href).netloc, self.region)}
        if not self.is_amazon:
            url = urlsplit(self.endpoint)
            options["AWS_S3_ENDPOINT"] = url.netloc + url.path.rstrip("/")
            options["AWS_HTTPS"] = "YES" if url.scheme == "https" else "NO"
            options["AWS_VIRTUAL_HOSTING"] = "FALSE"
        if self.ca_bundle:
            options["GDAL_CURL_CA_BUNDLE"] = self.ca_bundle
        if requester_pays:
            options["AWS_REQUEST_PAYER"] = "requester"
        if not self.credentials:
            return options | {"AWS_NO_SIGN_REQUEST": "YES"}
        keys = self._keys()
        return options | {
            "AWS_ACCESS_KEY_ID": keys.access_key,
            "AWS_SECRET_ACCESS_KEY": keys.secret_key,
            "AWS_SESSION_TOKEN": keys.token or "",
        }

    def _keys(self) -> Any:
        with _explained():
            return self.credentials.get_frozen_credentials()


def s3_service(options: S3Options) -> S3Service:
    """The service that these options and the present environment describe."""
    environment = tuple((name, os.environ[name]) for name in sorted(os.environ) if name.startswith("AWS_"))
    with _lock, _explained():
        return _resolved(options, environment)


def s3fs_arguments(options: S3Options, network: Network) -> dict[str, Any]:
    service = s3_service(options)
    # fsspec shares one client among equal arguments, so all that can differ must be among them.
    client = {"verify": service.ca_bundle} | ({"region_name": options.region} if options.region else {})
    return {
        "anon": options.anonymous,
        "profile": options.profile,
        "endpoint_url": options.endpoint_url if service.is_amazon else service.endpoint,
        "client_kwargs": client,
        "use_listings_cache": False,
        "config_kwargs": {
            "connect_timeout": network.connect_timeout,
            "read_timeout": network.timeout,
            "retries": {"total_max_attempts": 1},
            "max_pool_connections": CONNECTIONS,
            "request_checksum_calculation": service.checksums,
        },
    }


def refuse_keys_in(href: str) -> None:
    """An s3:// URL is shown and recorded, and no S3 client reads a login from it."""
    if re.match(r"s3://([^/]*@|[^/]*:.*@)", href):
        raise RecipeError(
            f"s3://{href.rpartition('@')[2]} is written with keys in it. Take them out, and set "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name a `profile` under `storage`."
        )


@lru_cache(maxsize=8)
def _resolved(options: S3Options, _environment: tuple) -> S3Service:
    import botocore.session
    from botocore.config import Config

    session = botocore.session.Session(profile=options.profile)
    unsigned = Config(signature_version=botocore.UNSIGNED)
    client = session.create_client("s3", options.region, endpoint_url=options.endpoint_url, config=unsigned)
    bundle = session.get_config_variable("ca_bundle")
    if bundle and not Path(bundle).exists():
        raise RecipeError(f"AWS_CA_BUNDLE names {bundle}, which does not exist. Check the path.")
    # By default botocore sends a checksum after the body, which some stores that are like S3 refuse.
    key = "request_checksum_calculation"
    checksums = os.environ.get(f"AWS_{key.upper()}") or session.get_scoped_config().get(key, "when_required")
    return S3Service(
        endpoint=client.meta.endpoint_url,
        region=client.meta.region_name.replace("aws-global", "us-east-1"),
        credentials=None if options.anonymous else session.get_credentials(),
        ca_bundle=bundle or None,
        checksums=checksums.lower(),
    )


@contextmanager
def _explained() -> Iterator[None]:
    from botocore.exceptions import BotoCoreError, ClientError, ProfileNotFound

    try:
        yield
    except RecipeError:
        raise
    except (ProfileNotFound, ValueError) as error:
        raise RecipeError(f"The AWS settings cannot be used: {error}. Check them.") from None
    except (BotoCoreError, ClientError) as error:
        raise SourceError(f"The AWS settings cannot be used: {error}. Check them.") from None
