"""What is worth an alert, and how it is worded."""

import logging
from collections.abc import Callable
from dataclasses import replace

from labctl.controller.queue import describe_outcome
from labctl.rig.alerts import Alert, send
from labctl.rig.config import RigConfig
from labctl.values.results import Results

UNSAFE = "THE RIG MAY NOT BE SAFE"
WHAT_TO_DO = (
    "Keep your hands off the electrode and its leads. Read the bias source's own display: if it is "
    "on, turn it down to 0 V there and switch its output off. Then check the cables and power of "
    "the device that failed"
)

_log = logging.getLogger(__name__)


class Herald:
    """Tells the client, and the addresses in the rig's file. It never waits for those."""

    def __init__(
        self,
        tell_client: Callable[[Alert], object] = lambda alert: None,
        on_failure: Callable[[str], object] = _log.warning,
    ) -> None:
        self._tell_client, self.on_failure = tell_client, on_failure

    def held(self, config: RigConfig, reason: str) -> None:
        text = f"The drive is off until all is well: {reason}."
        self._tell(config, Alert("held", "The run is held", text))

    def ended(self, config: RigConfig, results: Results | None, failure: str) -> None:
        """`failure` is empty if the run was completed or stopped."""
        lines = [failure] if failure else []
        if results:
            lines.append(f"{results.label}: {describe_outcome(results)}")
            lines.append(f"In {results.directory}")
        if failure:
            self._tell(config, Alert("failed", "The run failed", "\n".join(lines)))
        elif results:
            title = "The run is complete" if results.complete else "The run was stopped"
            self._tell(config, Alert("ended", title, "\n".join(lines)))

    def safety(self, config: RigConfig, problem: str) -> None:
        """An empty `problem` ends the alarm."""
        if problem:
            alert = Alert("unsafe", UNSAFE, f"{WHAT_TO_DO}.\nCause: {problem}")
        else:
            alert = Alert("safe", "The rig is safe again", "The drive is zero and the bias is off.")
        self._tell(config, alert)

    def test(self, config: RigConfig) -> None:
        self._tell(config, Alert("test", "A test of alerts", "Nothing is wrong."))

    def _tell(self, config: RigConfig, alert: Alert) -> None:
        rig = f"{'simulated rig' if config.simulated else 'rig'} {config.name!r}"
        send(replace(alert, title=f"labctl, {rig}: {alert.title}"), config.alerts, self.on_failure)
        self._tell_client(alert)
