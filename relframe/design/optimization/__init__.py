"""The search over designs, on whatever a method knows of the reliability constraints."""
