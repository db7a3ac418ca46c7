"""Proofs in exact arithmetic. Solvers only suggest points; `checker` alone decides what is proved."""
