"""Alerts through Prefect's notification blocks: by a service's automations, or by a command.

They leave the office, so they name the run and its state, and quote nothing of its messages.
"""

import os
import re
import sys
from collections.abc import Iterator
from datetime import timedelta
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.automations import Automation, EventTrigger, Posture, SendNotification
from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.notifications import CustomWebhookNotificationBlock, SlackWebhook
from prefect.client.schemas.objects import State

from comarca.errors import InputError
from comarca.flows.naming import ui_url
from comarca.spec import Spec

LATE_EVENT = "comarca.delivery.late"
BLOCKED_EVENT = "comarca.service.blocked"
HELD = "It waits for approval. Look at it with `comarca diff`."
FAILED = "Nothing was published. The current version stays current."
_LONGEST_WAIT = timedelta(hours=1)  # runs take turns, so Prefect calls many late that are not
_RUN = "prefect.flow-run"


def blocks_of(spec: Spec) -> list[NotificationBlock]:
    return [_block(_resolved(url), number) for number, url in enumerate(spec.alerts.urls, 1)]


def _resolved(url: str) -> str:
    def secret(match: re.Match[str]) -> str:
        if not os.environ.get(match[1]):
            raise InputError(f"[alerts]: the environment has no {match[1]}. Set it.")
        return os.environ[match[1]]

    return re.sub(r"\$\{(\w+)\}", secret, url)


def _block(url: str, number: int) -> NotificationBlock:
    if url.lower().startswith(("http://", "https://")):
        payload = {"subject": "{{subject}}", "body": "{{body}}", "text": "{{subject}}\n{{body}}"}
        keys = {"url": "{{address}}", "secrets": {"address": url}, "json_data": payload}
        return CustomWebhookNotificationBlock.model_validate({"name": "comarca", **keys})
    from apprise import Apprise

    if not Apprise().add(url):
        raise InputError(
            f"[alerts]: address {number} of `urls` is neither a webhook nor known to Apprise, "
            "such as mailto:// or slack://. Correct it."
        )
    # Despite its name, this is Prefect's block for any address of Apprise's.
    return SlackWebhook.model_validate({"url": url})


def announce(blocks: list[NotificationBlock], title: str, state: State[Any]) -> None:
    """For a command's run, whose server may be gone before an automation could act."""
    if state.name == "Held":
        subject, body = f"Held: {title}", HELD
    elif state.is_failed() or state.is_crashed():
        subject, body = f"Failed: {title}", FAILED
    else:
        return
    body += f"\n{ui_url()}/v2/runs/flow-run/{state.state_details.flow_run_id}"
    for number, block in enumerate(blocks, 1):
        notify: Any = block.notify
        try:
            with block.raise_on_failure():
                notify(body, subject)
        except Exception as error:  # whose text would quote the address
            kind = type(error).__name__
            print(f"Warning: the alert to address {number} failed ({kind}).", file=sys.stderr)


def register(spec: Spec, name: str, deployment: UUID, resource: str) -> None:
    """Replace the service's automations, so that a restart follows the spec and doubles none."""
    blocks = blocks_of(spec)
    with get_client(sync_client=True) as client:
        for old in client.read_automations():
            if resource in (old.tags or ()):
                client.delete_automation(old.id)
    stem = re.sub("[^a-z0-9]+", "-", resource)
    saved: list[Any] = [
        block.save(f"{stem}-{number}", overwrite=True) for number, block in enumerate(blocks, 1)
    ]
    for title, trigger, subject, body in _alerts(deployment, resource) if saved else ():
        actions = [SendNotification(block_document_id=b, subject=subject, body=body) for b in saved]
        keys = {"name": f"{title}: {name}", "trigger": trigger, "actions": actions}
        automation: Any = Automation.model_validate(keys | {"tags": [resource]})
        automation.create()


def _alerts(deployment: UUID, resource: str) -> Iterator[tuple[str, EventTrigger, str, str]]:
    """Each one's title, trigger, and the templates of its subject and body."""

    def of_runs(*states: str, **keys: object) -> EventTrigger:
        related = {"prefect.resource.id": f"prefect.deployment.{deployment}"}
        match = {"match": {"prefect.resource.id": f"{_RUN}.*"}, "match_related": related}
        expected = {"expect": {f"{_RUN}.{s}" for s in states}, "for_each": {"prefect.resource.id"}}
        return EventTrigger.model_validate(match | expected | keys)

    def of_service(event: str) -> EventTrigger:
        return EventTrigger.model_validate(
            {"expect": {event}, "match": {"prefect.resource.id": resource}}
        )

    run, page = "{{ deployment.name }}, run {{ flow_run.name }}", ui_url()
    link = f"\n{page}/v2/runs/flow-run/{{{{ flow_run.id }}}}"
    yield "Failed", of_runs("Failed", "Crashed", "TimedOut"), f"Failed: {run}", FAILED + link
    yield "Held", of_runs("Held"), f"Held: {run}", HELD + link
    waiting = {"after": {f"{_RUN}.Late"}, "posture": Posture.Proactive, "within": _LONGEST_WAIT}
    started = of_runs("Pending", "Running", "Cancelled", "Crashed", **waiting)
    yield (
        "Late run",
        started,
        f"Late: {run}",
        "It has waited an hour. Is `comarca serve` up?" + link,
    )
    product = "{{ event.resource['comarca.product'] }}"
    yield (
        "Late delivery",
        of_service(LATE_EVENT),
        f"Late: {product} {{{{ event.resource['comarca.period'] }}}}",
        "Its deliveries were due at {{ event.resource['comarca.due'] }}, and are not all there.",
    )
    yield (
        "Blocked",
        of_service(BLOCKED_EVENT),
        f"Needs attention: {product}",
        "The service cannot use the spec or a delivery as it is. Its log says why.",
    )
