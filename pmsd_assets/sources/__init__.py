"""Fetching a log from where it lives. `fetching.py` is the way in.

A study has one drop in the lake, with all that its source holds. A fetch replaces it in one move, or not at all.
"""
