"""This package derives the result tables, each site's error radius, the reasons for review, and verdicts on targets."""
