"""Fine-tuning a probe against its recording, and planning one."""
