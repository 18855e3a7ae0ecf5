"""The requests with which `retry` submits failed transfers again."""

import re
from collections.abc import Callable, Mapping, Sequence

from controller.filepaths import spelled
from controller.protocol.messages import Event
from controller.protocol.requests import Submit
from controller.protocol.selections import Selection
from controller.service.ledger.ledger import Ledger
from controller.service.requests.filters import Page
from controller.service.store.records import Group, Record, split_key

_SUFFIX = re.compile(r"\.retry\d+$")


def retries_of(page: Page, id_length: int) -> list[tuple[Record, Submit]]:
    """Each keeps its group, and has neither a deadline nor an expiry."""
    retries, new_ids = [], dict[str, str]()
    for record in (page.records[key] for _, key in page.matches if key in page.records):
        accepted, result, file = record.accepted, record.result, record.file
        if not result or not result.failure or record.sequel:
            continue
        # Only a whole run of `copy` can know that a deletion is right, and a later request keeps its file.
        if (file and file.delete) or result.failure.code == "superseded":
            continue
        old_id, suffix = split_key(accepted.key)[1], f".retry{accepted.arrival}"
        new_ids[old_id] = _SUFFIX.sub("", old_id)[: max(0, id_length - len(suffix))] + suffix
        submit = Submit(new_ids[old_id], accepted.src, accepted.dst, accepted.size_bytes, result.weight)
        submit.group = (
            split_key(record.terms.group_key)[1] if record.terms and record.terms.group_key else None
        )
        submit.depends_on = tuple(new_ids.get(name, name) for name in record.depends_on) or None
        if file:
            submit.src_path, submit.dst_path, submit.size = (
                spelled(file.src_path),
                spelled(file.dst_path),
                file.size,
            )
            submit.checksum, submit.symlink = file.checksum, file.symlink
            submit.overwrite, submit.attributes = file.overwrite, file.attributes
        retries.append((record, submit))
    return retries


def retry(
    ledger: Ledger,
    selection: Selection,
    page: Page,
    stored_groups: Mapping[str, Group],
    submit: Callable[[Submit], Sequence[Event]],
) -> Event:
    """The answer names the first rejection, if there is any."""
    count, rejections = 0, []
    for record, request in retries_of(page, ledger.config.limits.id_length):
        if (answer := submit(request)[0]).event == "rejected":
            rejections.append(f"{split_key(record.accepted.key)[1]}: {answer.message} ({answer.code})")
            continue
        count += 1
        ledger.history.sequels.changed[record.accepted.arrival] = "retried"
        if record.result and record.terms and record.terms.group_key:
            ledger.groups.withdraw(
                record.terms.group_key, stored_groups, record.accepted.size_bytes, record.result
            )
    counts = {"rejected": len(rejections)} if rejections else None
    message = next(iter(rejections), None)
    return Event("applied", None, selection.ref, count=count, counts=counts, message=message, next=page.next)
