"""Run problems against solvers, keep every run as a row, and report on the rows."""
