"""Many runs of one model: which values they take, running them a chunk at a time, and storing the results."""
