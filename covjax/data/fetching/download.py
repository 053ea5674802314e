"""One file from a web server: trying again where that may help, and naming the cause where not."""

import errno
import socket
import ssl
import time
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from email.message import Message
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from http.client import HTTPException, IncompleteRead
from typing import NamedTuple
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit

from covjax.data import limits

# All in seconds.
_WAITS = (1, 3, 9)  # before each further try, unless the server asks for longer
_RATE_LIMIT_WAIT = 60  # if the server does not say
_LONGEST_WAIT = 300
_TIMEOUT = 30


class FetchError(OSError):
    """A download failed, through no fault in the input."""


class _Failure(NamedTuple):
    cause: str
    advice: str = "Run this again to carry on"
    may_pass: bool = True
    wait: int = 0


def download(url: str, progress: Callable[[str], object]) -> bytes:
    """The file's content. `progress` is told of each wait."""
    waits = list(_WAITS)
    while True:
        try:
            return _get(url)
        except HTTPError as error:
            error.close()
            failure = _refusal(url, error)
        except URLError as error:
            failure = _no_connection(url, error.reason)
        except IncompleteRead:
            failure = _Failure(f"the download of {url} was cut short")
        except (OSError, HTTPException) as error:
            failure = _Failure(f"the download of {url} broke off ({error})")
        if not (waits and failure.may_pass and failure.wait <= _LONGEST_WAIT):
            raise FetchError(f"{failure.cause}. {failure.advice}. Files fetched so far are kept.")
        wait = max(waits.pop(0), failure.wait)
        progress(f"  {failure.cause}. Trying again in {_in_words(wait)}.")
        time.sleep(wait)


def _get(url: str) -> bytes:
    with urllib.request.urlopen(url, timeout=_TIMEOUT) as response:
        content = response.read(limits.FILE_BYTES)
        # A read with a limit does not notice that the body was cut short.
        if response.length and len(content) < limits.FILE_BYTES:
            raise IncompleteRead(content, response.length)
    return content


def _refusal(url: str, error: HTTPError) -> _Failure:
    host, status = urlsplit(url).netloc, f"{error.code} {error.reason}"
    if (wait := _retry_after(error.headers)) is not None:
        advice = f"Run this again in {_in_words(wait)}"
        return _Failure(f"{host} asks for a pause ({status})", advice, wait=wait)
    if error.code == HTTPStatus.TOO_MANY_REQUESTS:
        advice = "It did not say for how long: run this again in an hour"
        return _Failure(f"{host} is limiting downloads ({status})", advice, wait=_RATE_LIMIT_WAIT)
    if error.code == HTTPStatus.REQUEST_TIMEOUT or error.code >= HTTPStatus.INTERNAL_SERVER_ERROR:
        return _Failure(f"{host} has a fault ({status})", "Run this again later")
    advice = "The file may have been withdrawn, or your network may block it"
    return _Failure(f"{url} answered {status}", advice, may_pass=False)


def _retry_after(headers: Message) -> int | None:
    """The seconds that the server asks for, which it gives as a number or as a date."""
    asked = headers.get("Retry-After", "").strip()
    with suppress(ValueError, OverflowError):
        if asked.isdecimal():
            return int(asked)
        if then := parsedate_tz(asked):
            # By the server's clock, since this computer's may be wrong.
            now = parsedate_tz(headers.get("Date", ""))
            return max(0, mktime_tz(then) - (mktime_tz(now) if now else int(time.time())))
    return None


def _no_connection(url: str, reason: BaseException | str) -> _Failure:
    scheme, host, *_ = urlsplit(url)
    if isinstance(reason, ssl.SSLCertVerificationError):
        return _Failure(
            f"the certificate of {host} is not trusted ({reason.verify_message})",
            "If your network inspects secure traffic, set SSL_CERT_FILE to a file with its "
            "certificate. Otherwise check this computer's date, and that Python has its "
            "certificates installed",
            may_pass=False,
        )
    detail, setting = getattr(reason, "strerror", None) or reason, f"{scheme}_proxy"
    if scheme in urllib.request.getproxies() and not urllib.request.proxy_bypass(host):
        return _Failure(f"cannot reach {host} through your proxy ({detail})", f"Check {setting}")
    cause, advice = f"cannot reach {host} ({detail})", f"If you need a proxy, set {setting}"
    if isinstance(reason, socket.gaierror) or getattr(reason, "errno", 0) == errno.ENETUNREACH:
        return _Failure(cause, f"Are you offline? {advice}")
    return _Failure(cause, f"The server may be down, or a firewall may block it. {advice}")


def _in_words(seconds: int) -> str:
    if seconds >= 120:
        return f"{(seconds + 59) // 60:,} minutes"
    return "1 second" if seconds <= 1 else f"{seconds} seconds"
