"""These widgets fine-tune a probe against its recording, and plan an insertion."""
