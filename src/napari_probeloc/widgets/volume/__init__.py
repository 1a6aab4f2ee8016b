"""These widgets serve a whole-brain image: one places landmarks, and the other traces dye."""
