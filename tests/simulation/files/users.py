"""People who copy a few files to even fewer paths, change their minds, and edit their sources."""

from tests.simulation.files.disk import File

_PATHS = [b"x", b"x", b"X", b"d/y", b"d/y", b"d/e/z", b"D/y"]
_SIZES = [0, 1, 60, 60, 60, 300, 300, 1500, 1500, 2500]


class Users:
    """They wait for no answers. The checker learns from the store what was accepted."""

    def __init__(self, rig, rng, disks, checker):
        self._rig, self._rng, self._disks, self._checker = rig, rng, disks, checker
        self._sent, self._cancel_share = [], rng.choice([0, 0.2, 0.5])
        self._paths = rng.sample(_PATHS, rng.randint(1, len(_PATHS)))
        self._pair = rng.sample(sorted(disks), 2)
        for path in self._paths[: rng.randrange(3)]:
            self._add_old_file(path)

    def submit_some(self):
        for _ in range(self._rng.choice([1, 1, 2, 4])):
            self._submit(f"t{self._rng.randrange(30)}")

    def use_ids_again(self):
        """For other files of the same sizes, in the same order."""
        known = {each.key for each in self._checker.unfinished.values()}
        for request in [each for each in self._sent[-4:] if f"p/{each['id']}" not in known]:
            self._submit(request["id"], request)

    def cancel_some(self):
        for transfer in self._checker.unfinished.values():
            if self._rng.random() < 0.5:
                self._rig.send({"op": "cancel", "id": transfer.key.removeprefix("p/")})

    def change_a_source(self):
        rng, transfers = self._rng, list(self._checker.unfinished.values())
        if not transfers:
            return
        (transfer,) = rng.choices(transfers, [1 + each.copy.size for each in transfers])
        disk, path = self._disks[transfer.src], transfer.copy.src_path
        if not isinstance(file := disk.find(path), File):
            return
        how, data = (
            rng.choice(["edit", "map", "map", "replace", "append", "remove"]),
            self._bytes(len(file.data)),
        )
        self._rig.history.add("source", how, transfer.src, path)
        if how == "replace":
            disk.put(path, data).mtime_ns = file.mtime_ns
        elif how == "remove":
            disk.top.change({path: None})
            disk.top.write_back()
        elif how == "map" and file.is_mapped_dirty:
            file.data[:], file.stored[:] = data, data
        else:
            file.write(len(data) if how == "append" else 0, data)
            file.write_back()
        self._checker.on_source_changed(transfer.src, path)

    def _submit(self, id, like=None):
        rng = self._rng
        src, dst = self._pair if rng.random() < 0.85 else rng.sample(sorted(self._disks), 2)
        src, dst = (like["src"], like["dst"]) if like else (src, dst)
        source, number = f"source{len(self._sent)}", len(self._sent)
        path = rng.choice(self._paths) if rng.random() < 0.7 else b"new%d/file" % number
        request = {"id": id, "src": src, "dst": dst, "overwrite": rng.random() < 0.7}
        if rng.random() < 0.07:
            self._disks[src].put(source.encode(), None)
            request |= {"src_path": f"{source}/", "dst_path": f"d/folder{number % 2}/", "size": 0}
        else:
            there = self._disks[dst].find(path)
            is_same = there and not like and rng.random() < 0.25
            data = bytes(there.data) if is_same else self._bytes(like["size"] if like else rng.choice(_SIZES))
            file = self._disks[src].put(source.encode(), data)
            file.mtime_ns = there.mtime_ns if is_same else file.mtime_ns - rng.randrange(10**12)
            file.ctime_ns -= rng.choice([0, 10**10])
            file.is_mapped_dirty = rng.random() < 0.5
            request |= {"src_path": source, "dst_path": path.decode(), "size": len(data)}
        self._sent.append(request)
        self._rig.send(request)
        if rng.random() < self._cancel_share:
            self._rig.loop.call_later(rng.random() * 3, self._rig.send, {"op": "cancel", "id": id})

    def _add_old_file(self, path):
        self._disks[self._pair[1]].put(path, self._bytes(self._rng.choice(_SIZES))).ctime_ns -= 10**12

    def _bytes(self, size):
        """Some end in zeros, which become a hole."""
        filled = size if self._rng.random() < 0.8 else size // 2
        return self._rng.randbytes(filled) + bytes(size - filled)
