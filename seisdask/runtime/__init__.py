"""Running a plan as a batch job: clusters, scratch storage, claims and resuming."""
