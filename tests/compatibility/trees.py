"""A folder as JSON, because git keeps neither times, modes, empty folders nor every name."""

import os
import stat
from urllib.parse import quote, unquote_to_bytes


def snapshot(root):
    found = {}
    for path in sorted(root.rglob("*")):
        facts = path.stat()
        entry = found[quote(os.fsencode(path.relative_to(root)))] = {"mode": stat.S_IMODE(facts.st_mode)}
        if path.is_file():
            entry |= {"mtime_ns": facts.st_mtime_ns, "content": path.read_bytes().hex()}
    return found


def restore(root, entries):
    for name, entry in entries.items():
        path = root / os.fsdecode(unquote_to_bytes(name))
        if "content" in entry:
            path.write_bytes(bytes.fromhex(entry["content"]))
            os.utime(path, ns=(entry["mtime_ns"], entry["mtime_ns"]))
        else:
            path.mkdir()
        path.chmod(entry["mode"])
