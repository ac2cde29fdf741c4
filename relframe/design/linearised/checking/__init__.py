"""The check of an optimum on the model itself, which measures the planes' bias."""
