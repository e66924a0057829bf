"""Study plans: who plays which condition in what order, and what is kept of a study as it runs."""
