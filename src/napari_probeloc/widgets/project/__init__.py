"""This is the widget "Project and probes", with its dialogs."""
