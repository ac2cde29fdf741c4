"""Result types, and how they are printed and saved."""
