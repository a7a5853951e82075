"""Run jobs in worker processes, here or on a cluster, and store their results."""
