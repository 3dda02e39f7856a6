"""Cohort slicing and catch curves (Ailloud, Smith, Then, Omori, Ralph & Hoenig 2015)."""
