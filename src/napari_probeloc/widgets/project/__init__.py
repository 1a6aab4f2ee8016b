"""The widget "Project and probes", and its dialogs."""
