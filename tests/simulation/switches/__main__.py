"""`python -m tests.simulation.switches SEED` replays one storm with its history; `FIRST LAST` runs many."""

from tests.simulation.seeds import main
from tests.simulation.switches.storm import run_seed

main(run_seed)
