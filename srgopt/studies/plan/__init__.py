"""`plan`: the cheapest certified dispatch."""
