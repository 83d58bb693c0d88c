"""Methods built on design points: FORM, SORM and what follows from them."""
