"""Runs a method: ask and tell, the budget, resuming and workers. It imports nothing itself, for the workers' sake."""
