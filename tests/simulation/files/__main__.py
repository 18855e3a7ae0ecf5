"""`python -m tests.simulation.files SEED` replays one storm with its history; `FIRST LAST` runs many."""

from tests.simulation.files.storm import run_seed
from tests.simulation.seeds import main

main(run_seed)
