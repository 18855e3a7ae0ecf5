"""Finds the circuits in what several switches show. It shares no code with the daemon."""

from adapters import Circuit


def port_switches(config):
    """For a config in which each node names its switches."""
    return {
        name: [node["switches"][port % len(node["switches"])] for port in range(node["degree"])]
        for name, node in config["nodes"].items()
    }


def trace(config, shown):
    """For each whole circuit: its switches, its channels, and its parts, each with its switch."""
    if "switches" not in config:
        return {each: ((), (), [("", each)]) for each in shown.get("", ())}
    cabling, found = port_switches(config), {}
    part_at = {(switch, port): part for switch in shown for part in shown[switch] for port in part.ports}
    for node, switches in cabling.items():
        for number, switch in enumerate(switches):
            port, via, channels, parts = (node, switches[:number].count(switch)), [switch], [], []
            while part := part_at.get((via[-1], port)):
                parts.append((via[-1], part))
                name, index = next(end for end in part.ports if end != port)
                if not name.startswith("fibre/"):
                    far = [port for port, each in enumerate(cabling[name]) if each == via[-1]][index]
                    if (node, number) < (name, far):
                        found[Circuit(node, number, name, far)] = tuple(via), tuple(channels), parts
                    break
                port = f"fibre/{via[-1]}", index
                via.append(name.removeprefix("fibre/"))
                channels.append(index)
    return found
