"""The solvers: their descriptions, their adapters, and the process that isolates them."""
