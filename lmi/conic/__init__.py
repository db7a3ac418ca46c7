"""The numeric form of a problem: its cones, its size and its scaling."""
