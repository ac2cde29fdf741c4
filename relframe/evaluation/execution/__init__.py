"""Running the model: here, on local workers, or on an executor."""
