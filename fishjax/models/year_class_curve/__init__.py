"""Year-class curves from survey indices at age (Cotter, Mesnil & Piet 2007)."""
