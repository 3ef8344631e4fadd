"""The expression tree, its parser and its engine. No statistics."""
