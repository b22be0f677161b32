"""This package fits distributions to data, and tests those fits."""
