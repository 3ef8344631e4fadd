"""Vensim and XMILE: printing our models, and translating a user's."""
