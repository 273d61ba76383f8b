"""Running work side by side: threads, processes, a cluster, and this machine's limits."""
