"""Many plans at once, on worker processes or a cluster, each kept as soon as it is done."""
