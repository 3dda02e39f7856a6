"""Tools that work on any model: optimisation, the Laplace approximation, sampling and sensitivity."""
