"""Whether an export means what it was taken for: the findings, each with its example and its remedy."""
