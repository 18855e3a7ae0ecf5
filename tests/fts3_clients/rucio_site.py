"""A Rucio without its web server. It runs in .venv-rucio, and makes one call for each line of JSON."""

import json
import sys

from rucio.common.types import InternalAccount, InternalScope
from rucio.core import did, distance, replica, rse, rule, scope
from rucio.daemons.conveyor.finisher import finisher
from rucio.daemons.conveyor.poller import poller
from rucio.daemons.conveyor.submitter import submitter
from rucio.db.sqla import models, util
from rucio.db.sqla.constants import DatabaseOperationType, DIDType
from rucio.db.sqla.session import db_session, get_engine
from sqlalchemy import select

ROOT, SCOPE = InternalAccount("root"), InternalScope("lab")
ONCE = {"once": True, "partition_wait_time": 0}
elements = {}


def writing():
    return db_session(DatabaseOperationType.WRITE)


def set_up(fts_url, nodes):
    models.register_models(get_engine())
    util.create_base_vo()
    util.create_root_account()
    uses = dict.fromkeys(("read", "write", "delete", "third_party_copy_read", "third_party_copy_write"), 1)
    protocol = {
        "scheme": "davs",
        "port": 443,
        "prefix": "/data/",
        "impl": "rucio.rse.protocols.webdav.Default",
    }
    with writing() as session:
        scope.add_scope(SCOPE, ROOT, session=session)
        for node in nodes:
            elements[node] = element = rse.add_rse(node.upper(), session=session)
            rse.add_rse_attribute(element, "fts", fts_url, session=session)
            own = {"hostname": f"{node}.invalid", "domains": {"wan": uses}}
            rse.add_protocol(element, protocol | own, session=session)
        for rank, node in enumerate(nodes[:-1], 1):
            distance.add_distance(elements[node], elements[nodes[-1]], rank, session=session)


def add_rule(dataset, files, sources, destination):
    files = [{"scope": SCOPE, **each} for each in files]
    with writing() as session:
        for node in sources:
            replica.add_replicas(elements[node], files, ROOT, session=session)
        did.add_did(SCOPE, dataset, DIDType.DATASET, ROOT, session=session)
        did.attach_dids(SCOPE, dataset, files, ROOT, session=session)
        wish = [{"scope": SCOPE, "name": dataset}], ROOT, 1, destination.upper(), "DATASET"
        return rule.add_rule(*wish, None, None, False, None, ignore_account_limit=True, session=session)[0]


def submit():
    submitter(bulk=200, group_bulk=30, **ONCE)


def poll_and_finish(rule_id):
    poller(older_than=0, **ONCE)
    finisher(**ONCE)
    with writing() as session:
        found = rule.get_rule(rule_id, session=session)
    return [found["state"].name, found["locks_ok_cnt"], found["locks_replicating_cnt"]]


def history():
    """Of the requests that have ended: the file, the state and the error."""
    with writing() as session:
        ended = session.scalars(select(models.RequestHistory))
        return [[each.name, each.state.name, each.err_msg] for each in ended]


def set_priority(rule_id, priority):
    with writing() as session:
        rule.update_rule(rule_id, {"priority": priority}, session=session)


def delete_rule(rule_id):
    with writing() as session:
        rule.delete_rule(rule_id, session=session)


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(globals()[name](*arguments)), file=answers, flush=True)
