"""What a problem's evaluations say about its variables."""
