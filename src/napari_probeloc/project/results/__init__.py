"""The result tables, each site's error radius, the reasons for review, and the verdicts on targets."""
