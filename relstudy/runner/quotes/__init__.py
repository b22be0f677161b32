"""A quote is the range of model calls that a method will probably make.

`usual` gives a cell's range from its settings and its kind of problem. Where calls are known to be cheap, `trials`
narrows it by real ones. `totals` adds up the cells. No step reads a clock, so a machine's speed changes no quote.
"""
