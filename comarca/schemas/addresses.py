"""Addresses of servers, which may hold a password and are therefore never shown as they are."""

import os
import re
from urllib.parse import quote

from comarca.errors import InputError

HIDDEN = "***"
S3 = "s3://"
_VARIABLE = re.compile(r"\$\{(\w+)\}")
# Up to the last @, since a password that was not percent-encoded may hold any character.
_PASSWORD = re.compile(r"^((?:[\w+:]+://)?+[^:/?]*:)(?!\d+/[^@]*\?)(.*)(@[^@]*)$", re.DOTALL)
_PLAIN_OPTIONS = ("host", "port", "user", "dbname", "service", "driver", "sslmode", "sslrootcert")
_URL = re.compile(r"^\s*[A-Za-z][\w+:.-]+://|\b(password|pwd)\s*=|^[^/\\]+:[^/\\]+@", re.IGNORECASE)


def require_no_url(path: str) -> str:
    """For a validator. The text is not repeated."""
    if path.startswith(S3):
        if not re.match(r"[\w.-]+/.", path.removeprefix(S3)) or re.search(r":.*@|\?.*=", path[5:]):
            raise ValueError(
                "should be s3://bucket/key. Keys come from AWS_ACCESS_KEY_ID and "
                "AWS_SECRET_ACCESS_KEY, and the server's address from `endpoint`."
            )
    elif _URL.search(path):
        raise ValueError(
            "takes a file, a folder or s3://bucket/key. Name a database with `url`, and download "
            "a file from the web first."
        )
    return path


def redacted(url: str) -> str:
    """Variables stay, so that an address without a secret of its own can be used again."""
    if (match := _PASSWORD.match(url)) and not _VARIABLE.fullmatch(match[2]):
        url = match[1] + HIDDEN + match[3]
    if "://" not in url and not _VARIABLE.fullmatch(url):
        return HIDDEN
    address, mark, options = re.split(r"([?;]|$)", url, maxsplit=1)
    if mark == ";":
        return f"{address};{HIDDEN}"
    pairs = (option.partition("=") for option in options.split("&") if option)
    return (
        address
        + mark
        + "&".join(
            f"{key}={value if key in _PLAIN_OPTIONS or _VARIABLE.fullmatch(value) else HIDDEN}"
            if equals
            else HIDDEN
            for key, equals, value in pairs
        )
    )


def expanded(url: str, where: str) -> str:
    """With the environment's values for ${NAME}, and the password percent-encoded."""

    def value_of(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InputError(f"{where} needs the environment variable {match[1]}. Set it.")
        before, after = url[: match.start()], url[match.end() :]
        is_encoded = "://" in before and ("@" in after or "?" in before)
        return quote(os.environ[match[1]], safe="") if is_encoded else os.environ[match[1]]

    whole = _VARIABLE.sub(value_of, url)
    return _PASSWORD.sub(lambda match: match[1] + quote(match[2], safe="%") + match[3], whole)
