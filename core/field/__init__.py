"""The sparse Markov random field of Tran, Phung and Venkatesh: its potentials, its edges, and how they are learnt.

A *site* is one rating. An edge joins two *nodes*, items or users, and acts between those of their ratings that share an
*owner*: a user for an edge between items, an item for an edge between users.
"""
