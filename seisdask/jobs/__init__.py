"""Jobs: an input, a chain of steps, outputs and a cluster, from a job file or from a command."""
