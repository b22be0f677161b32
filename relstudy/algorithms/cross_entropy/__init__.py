"""The cross-entropy method learns a proposal from the model's failures, and validates it on others."""
