"""A hidden region is a part of the failure domain that a method's own search was not led to.

Scouts look for failures far out in all variables at once. From those that the method does not account for, chains drift
towards the likeliest part of their region. A normal density is then fitted there, which gives the region's probability.
Only the sign of `g` is used, and all calls are searches.
"""
