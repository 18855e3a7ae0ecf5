"""An emulated Polatis switch, and a WAN behind it that carries real packets. Served by `lightloom wan`."""
