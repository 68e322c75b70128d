"""What the evaluations near the answer say about it: its margins, what its limits cost, and how sure a fit is."""
