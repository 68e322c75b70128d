"""Well-known methods to compare with: adaptive DEs and Bayesian optimisation."""
