"""Directed, positive, second-order, power, Markov, nonlinear and heterogeneous networks."""
