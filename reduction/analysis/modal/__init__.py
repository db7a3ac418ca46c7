"""The engine of undirected networks of identical agents, which works on the modes of the graph."""
