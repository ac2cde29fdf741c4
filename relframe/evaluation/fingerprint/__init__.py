"""The digest of a model's code and data, by which a journal notices that the model has changed."""
