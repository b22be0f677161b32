"""The calls, rounds and errors of `surrogate`, beside those of Pystra's active learning."""
