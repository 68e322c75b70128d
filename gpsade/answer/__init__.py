"""From a run's evaluations to its Result."""
