"""`lightloom demo`: every part on one machine, with a live view."""
