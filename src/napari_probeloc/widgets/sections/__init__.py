"""These are the slice prep and slice fit widgets, and the view of one section that they share."""
