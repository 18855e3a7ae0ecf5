"""Networks of several switches."""

from dataclasses import replace
from itertools import combinations

from controller.core.fabric.cabling import Fabric, Fibre, OutOfUse
from controller.core.fabric.network import Network


def wan(fibres, degree=2, slot_bytes=1, dark_bytes=0, **settings):
    """A switch and a node at each site. A fibre is the arguments of `Fibre`. `degree` may be by site."""
    sites = sorted({site for fibre in fibres for site in fibre[:2]})
    degrees = degree if isinstance(degree, dict) else dict.fromkeys(sites, degree)
    cabling = {site: (site,) * ports for site, ports in degrees.items()}
    fabric = Fabric(tuple(sites), cabling, tuple(Fibre(*each) for each in fibres), **settings)
    return Network(degrees, slot_bytes, dark_bytes, fabric=fabric)


def parallel(degrees, count, **settings):
    return Network(degrees, fabric=Fabric.parallel(degrees, count), **settings)


def cabled_at_random(rng, network, kind=None):
    """On parallel switches, on a WAN, or with each port on any switch."""
    kind, degrees = kind or rng.choice(["parallel", "wan", "wan", "any"]), network.degrees
    if kind == "parallel":
        return replace(network, fabric=Fabric.parallel(degrees, rng.randint(1, 4)))
    switches = list(degrees) if kind == "wan" else [f"s{number}" for number in range(rng.randint(2, 5))]
    cabling = {
        node: tuple(node if kind == "wan" else rng.choice(switches) for _ in range(degree))
        for node, degree in degrees.items()
    }
    ends = {
        (rng.choice(switches[:at]), switches[at]) for at in range(1, len(switches)) if rng.random() < 0.95
    }
    ends |= {pair for pair in combinations(switches, 2) if rng.random() < 0.2}
    most = rng.choice([1, 2, 3, 70])
    fibres = [
        Fibre(*rng.sample(pair, 2), rng.randint(1, most), rng.randint(1, 40) / 10) for pair in sorted(ends)
    ]
    settings = rng.random() < 0.5, rng.choice([None, None, 4.5, 7])
    return replace(network, fabric=Fabric(tuple(switches), cabling, tuple(fibres), *settings))


def random_outage(rng, fabric):
    def some(parts):
        return frozenset(part for part in parts if rng.random() < 0.15)

    fibres = [fibre.ends for fibre in fabric.fibres]
    channels = [(fibre.ends, number) for fibre in fabric.fibres for number in range(min(3, fibre.channels))]
    return OutOfUse(some(fabric.switches), some(fibres), some(channels))
