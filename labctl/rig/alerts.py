"""Reaches someone who is away from the desk, through Apprise, at the addresses in the rig file.

Each receiver has a thread of its own, so a slow or dead one holds up nothing else. An address
often holds a password, so messages name a receiver only by its place in the list.
"""

import atexit
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator

LAST_CALL_S = 5.0
"""How long the process waits at its exit for alerts that are still on their way."""
_MOST_WAITING = 20
_LEVELS = {"held": "warning", "failed": "failure", "unsafe": "failure"}
_TALKATIVE = ("apprise", "urllib3.connection", "urllib3.connectionpool")

_receivers: dict[str, "_Receiver"] = {}
_this_thread = threading.local()


@dataclass(frozen=True)
class Alert:
    kind: Literal["held", "failed", "ended", "unsafe", "safe", "test"]
    title: str
    text: str


class AlertSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    urls: tuple[SecretStr, ...] = Field((), description="Where alerts go, as Apprise writes it")

    @field_validator("urls", mode="before")
    @classmethod
    def _one_or_several(cls, urls: Any) -> Any:
        return [urls] if isinstance(urls, str) else urls

    def check(self) -> None:
        """Raises ValueError now for what would be a silence in the night. Contacts nobody."""
        for number, url in enumerate(self.urls, 1):
            try:
                usable = len(_service(url.get_secret_value()))
            except ImportError:
                raise ValueError('alerts need Apprise: pip install "labctl[alerts]"') from None
            if not usable:
                raise ValueError(f"address {number} of alerts.urls is not one that Apprise knows")


def send(alert: Alert, settings: AlertSettings, on_failure: Callable[[str], object]) -> None:
    """Returns at once. `on_failure` is called later, in another thread."""
    for number, secret in enumerate(settings.urls, 1):
        url = secret.get_secret_value()
        failure = f"The alert {alert.title!r} did not reach address {number} of alerts.urls."
        _receivers.setdefault(url, _Receiver(url)).post(alert, partial(on_failure, failure))


@atexit.register
def flush(patience_s: float = LAST_CALL_S) -> None:
    """Hooks run last in, first out, so any rig has been made safe before this waits."""
    deadline_s = time.monotonic() + patience_s
    for receiver in list(_receivers.values()):
        receiver.idle.wait(max(deadline_s - time.monotonic(), 0))


class _Receiver:
    def __init__(self, url: str) -> None:
        self._url, self._lock = url, threading.Lock()
        self._waiting: deque[tuple[Alert, Callable[[], object]]] = deque(maxlen=_MOST_WAITING)
        self.idle = threading.Event()
        self.idle.set()

    def post(self, alert: Alert, on_failure: Callable[[], object]) -> None:
        with self._lock:
            self._waiting.append((alert, on_failure))
            if not self.idle.is_set():
                return
            try:
                threading.Thread(target=self._deliver, name="labctl-alert", daemon=True).start()
            except RuntimeError:  # Python is shutting down, or has no thread to spare
                on_failure()
            else:
                self.idle.clear()

    def _deliver(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self.idle.set()
                    return
                alert, on_failure = self._waiting.popleft()
            if not self._notify(alert):
                on_failure()

    def _notify(self, alert: Alert) -> bool:
        try:
            service, level = _service(self._url), _LEVELS.get(alert.kind, "info")
            with _hushed():
                return bool(service.notify(alert.text, alert.title, level, body_format="text"))
        except Exception:  # its message may quote the address
            return False


@cache
def _service(url: str) -> Any:
    import apprise  # an optional extra

    # So set, it sends in the calling thread. Its own pool would hold up the process's exit.
    asset = apprise.AppriseAsset(async_mode=False, service_timeout=0)
    with _hushed():
        return apprise.Apprise([url], asset=asset)


@contextmanager
def _hushed() -> Iterator[None]:
    """These libraries log addresses. A script's own use of them is left alone."""
    for name in _TALKATIVE:
        logging.getLogger(name).addFilter(_may_log)
    _this_thread.hushed = True
    try:
        yield
    finally:
        _this_thread.hushed = False


def _may_log(record: logging.LogRecord) -> bool:
    return not getattr(_this_thread, "hushed", False)
