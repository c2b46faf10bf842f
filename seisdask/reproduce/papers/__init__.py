"""One file a paper. Each has a `PAPER`, a `FULL` and a `QUICK` plan, and `experiments(plan)`."""
