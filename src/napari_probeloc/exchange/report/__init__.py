"""This package writes the HTML report on a brain or a cohort, and draws its figures."""
