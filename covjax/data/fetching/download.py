"""One file from a web server, with urllib3's retries, and the cause named if they fail."""

import errno
import socket
import ssl
import time
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from urllib.parse import unquote, urlsplit

import urllib3
from urllib3.exceptions import HTTPError, InvalidHeader, MaxRetryError, ProtocolError, SSLError

from covjax.data import limits

_PASSING = (408, 429, *range(500, 600))
# All in seconds.
_WAITS = (1, 3, 9)  # before each further try, unless the server asks for longer
_RATE_LIMIT_WAIT = 60  # if the server does not say
_LONGEST_WAIT = 300
_TIMEOUT = 30


class FetchError(OSError):
    """A download failed, through no fault in the input."""


def download(url: str, progress: Callable[[str], object]) -> bytes:
    """The file's content. `progress` is told of each wait."""

    class Retry(urllib3.Retry):
        RETRY_AFTER_STATUS_CODES = frozenset({403, *_PASSING})  # GitHub limits downloads with 403

        def sleep(self, response: urllib3.BaseHTTPResponse | None = None) -> None:
            """As urllib3's, but it says why, and leaves to the user what no short wait mends."""
            error = self.history[-1].error
            cause, advice, asked = _refusal(url, response) if response else _breakdown(url, error)
            if asked is None or asked > _LONGEST_WAIT:
                raise _failed(cause, advice)
            wait = max(_WAITS[len(self.history) - 1], asked)
            progress(f"  {cause}. Trying again in {_in_words(wait)}.")
            time.sleep(wait)

    retry: urllib3.Retry = Retry(len(_WAITS), status_forcelist=_PASSING, raise_on_status=False)
    try:
        with _pool(url) as pool:
            while True:
                response = pool.request("GET", url, retries=retry, preload_content=False)
                with response:
                    if response.status != HTTPStatus.OK:
                        raise _failed(*_refusal(url, response)[:2])
                    try:
                        # Only a further read notices that the body was cut short.
                        return response.read(limits.FILE_BYTES) + response.read(1)
                    except HTTPError as error:  # urllib3 does not retry a body of limited size
                        retry = (response.retries or retry).increment("GET", url, error=error)
                retry.sleep()
    except HTTPError as error:
        reason = error.reason if isinstance(error, MaxRetryError) else error
        raise _failed(*_breakdown(url, reason)[:2]) from None


def _failed(cause: str, advice: str) -> FetchError:
    return FetchError(f"{cause}. {advice}. Files fetched so far are kept.")


def _proxy(url: str) -> str | None:
    """By the variables, such as https_proxy, which urllib3 does not read."""
    scheme, host, *_ = urlsplit(url)
    return None if urllib.request.proxy_bypass(host) else urllib.request.getproxies().get(scheme)


def _pool(url: str) -> urllib3.PoolManager:
    if not (proxy := _proxy(url)):
        return urllib3.PoolManager(timeout=_TIMEOUT)
    scheme, _, address = proxy.rpartition("://")
    login, _, host = address.rpartition("@")
    headers = urllib3.make_headers(proxy_basic_auth=unquote(login) or None)
    return urllib3.ProxyManager(
        f"{scheme or 'http'}://{host}", proxy_headers=headers, timeout=_TIMEOUT
    )


def _refusal(url: str, response: urllib3.BaseHTTPResponse) -> tuple[str, str, int | None]:
    """The cause, the advice, and the least wait that may help."""
    host, status = urlsplit(url).netloc, f"{response.status} {response.reason}"
    with suppress(InvalidHeader, ValueError):
        if (asked := urllib3.Retry().get_retry_after(response)) is not None:
            wait = round(asked)
            return (
                f"{host} asks for a pause ({status})",
                f"Run this again in {_in_words(wait)}",
                wait,
            )
    if response.status == HTTPStatus.TOO_MANY_REQUESTS:
        advice = "It did not say for how long: run this again in an hour"
        return f"{host} is limiting downloads ({status})", advice, _RATE_LIMIT_WAIT
    if response.status in _PASSING:
        return f"{host} has a fault ({status})", "Run this again later", 0
    advice = "The file may have been withdrawn, or your network may block it"
    return f"{url} answered {status}", advice, None


def _breakdown(url: str, error: BaseException | None) -> tuple[str, str, int | None]:
    """Likewise, where there was no whole answer."""
    scheme, host, *_ = urlsplit(url)
    if isinstance(error, ProtocolError):
        return f"the download of {url} was cut short", "Run this again to carry on", 0
    reason = error.args[0] if isinstance(error, SSLError) else error
    while isinstance(reason, HTTPError) and reason.__cause__:
        reason = reason.__cause__
    if isinstance(reason, ssl.SSLCertVerificationError):
        advice = (
            "If your network inspects secure traffic, set SSL_CERT_FILE to a file with its "
            "certificate. Otherwise check this computer's date, and that Python has its "
            "certificates installed"
        )
        return f"the certificate of {host} is not trusted ({reason.verify_message})", advice, None
    detail, setting = getattr(reason, "strerror", None) or reason, f"{scheme}_proxy"
    if _proxy(url):
        return f"cannot reach {host} through your proxy ({detail})", f"Check {setting}", 0
    cause, advice = f"cannot reach {host} ({detail})", f"If you need a proxy, set {setting}"
    if isinstance(reason, socket.gaierror) or getattr(reason, "errno", 0) == errno.ENETUNREACH:
        return cause, f"Are you offline? {advice}", 0
    return cause, f"The server may be down, or a firewall may block it. {advice}", 0


def _in_words(seconds: int) -> str:
    if seconds >= 120:
        return f"{(seconds + 59) // 60:,} minutes"
    return "1 second" if seconds <= 1 else f"{seconds} seconds"
