"""Judge a model by how it would have done in the past."""
