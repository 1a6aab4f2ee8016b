"""This package reads and writes other tools' files, and writes the result tables and the report."""
