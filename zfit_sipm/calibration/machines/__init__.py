"""Where the fits run: in this process, on the local cores, or on a cluster."""
