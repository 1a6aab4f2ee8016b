"""This is the micro-CT widget, with its view and its dialogs."""
