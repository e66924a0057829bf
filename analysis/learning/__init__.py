"""From labelled recordings to a model and its scores: one mechanism for every pipeline."""
