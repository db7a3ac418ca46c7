"""Networks, agents and partitions."""
