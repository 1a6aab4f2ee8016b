"""What all widgets share: the session, background jobs, docks, dialogs and small controls."""
