"""What can go wrong with one of several switches."""

import contextlib

from adapters import Circuit, RefusedError, UnreachableError
from tests.simulation.faults import Faults, FaultsWithMovers


class SwitchFaults(Faults):
    """Faults of one family never overlap, so the switches fail one at a time."""

    def _any_switch(self):
        name = self.rng.choice(sorted(self.rig.switches))
        return name, self.rig.switches[name]

    def _end_at(self, name):
        """A port of a node, or a channel of a fibre."""
        ends = self.rig.ports[name]
        return self.rng.choice([(end, index) for end in sorted(ends) for index in range(len(ends[end]))])

    async def fault_switch_fails(self):
        _, switch = self._any_switch()
        self.rng.choice([switch.hang, lambda: switch.fail(self.rng.randrange(4))])()
        await self._a_while(15)
        switch.recover()

    async def fault_switch_is_slow(self):
        _, switch = self._any_switch()
        usual, switch.switch_seconds = switch.switch_seconds, self.rng.choice([0.5, 1.02, 1.9, 2.5])
        await self._a_while(15)
        switch.switch_seconds = usual

    async def fault_switch_reboots(self):
        self._any_switch()[1].reboot()

    async def fault_switch_changed_by_hand(self):
        name, switch = self._any_switch()
        for part in sorted(switch.circuits):
            if self.rng.random() < 0.3:
                switch.lose(part)
        a, b = self._end_at(name), self._end_at(name)
        with contextlib.suppress(RefusedError):
            if a != b:
                switch.patch(Circuit(*a, *b))

    async def fault_switch_ignores_commands(self):
        name, switch = self._any_switch()
        keep = self.rng.choice([(0, 0), (0, 99), (99, 1)])
        self.rig.tampers[name] = lambda remove, add: switch.apply(remove[: keep[0]], add[: keep[1]])
        await self._a_while()
        del self.rig.tampers[name]

    async def fault_switch_loses_its_replies(self):
        name, switch = self._any_switch()

        async def unheard(remove, add):
            await switch.apply(remove, add)
            raise UnreachableError("the reply was lost")

        self.rig.tampers[name] = unheard
        await self._a_while()
        del self.rig.tampers[name]

    async def fault_port_dead(self):
        name, switch = self._any_switch()
        switch.dead_ports.add(self._end_at(name))
        await self._a_while(20)
        switch.dead_ports.clear()


class SwitchFaultsWithMovers(SwitchFaults, FaultsWithMovers):
    pass
