"""`python -m tests.simulation SEED` replays one storm with its history; `FIRST LAST` runs many."""

from tests.simulation.seeds import main
from tests.simulation.storm import run_seed

main(run_seed)
