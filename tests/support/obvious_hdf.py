"""The paper's algorithm as the paper says it: sort everything, walk it."""

from collections import Counter


def obvious_tick(waiting, degrees, left, order):
    """Return the circuits that each transfer gets, with sizes in slots."""
    free = dict(degrees)
    circuits = {}
    for job in sorted(waiting, key=order):
        count = min(free[job.src], free[job.dst], left[job.key])
        if count:
            circuits[job.key] = count
            free[job.src] -= count
            free[job.dst] -= count
    return circuits


def obvious_packed_tick(waiting, degrees, left, order, slot_bytes, duplex=False):
    """Return the bytes that each transfer moves, with packing and no delay."""
    free = dict(degrees)
    room = Counter()
    moved = {}
    for job in sorted(waiting, key=order):
        ways = {(job.src, job.dst), (job.dst, job.src)} if duplex else {frozenset((job.src, job.dst))}
        way = (job.src, job.dst) if duplex else next(iter(ways))
        while room[way] < left[job.key] and free[job.src] and free[job.dst]:
            free[job.src] -= 1
            free[job.dst] -= 1
            room.update(dict.fromkeys(ways, slot_bytes))
        if room[way]:
            moved[job.key] = min(room[way], left[job.key])
            room[way] -= moved[job.key]
    return moved


def by_density(job):
    return -job.weight / job.size, job.release, job.arrival


def by_release(job):
    return job.release, job.arrival


def obvious_completions(jobs, degrees, order=by_density):
    left = {job.key: job.size for job in jobs}
    completions = {}
    tick = 0
    while len(completions) < len(jobs):
        waiting = [job for job in jobs if job.release <= tick and left[job.key]]
        for key, count in obvious_tick(waiting, degrees, left, order).items():
            left[key] -= count
            if not left[key]:
                completions[key] = tick + 1
        tick += 1
    return completions
