"""Under `[records]`, `pf` is the mean of the records' own probabilities, and the records are a sample of all."""
