"""`lightloom copy`: lists a source, submits a transfer for each file, and follows them."""
