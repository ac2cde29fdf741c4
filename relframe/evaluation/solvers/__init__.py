"""Models that are other programs: their input decks and their processes."""
