"""`auto` follows a problem through time with one proposal, which it learns at a few periods, the anchors."""
