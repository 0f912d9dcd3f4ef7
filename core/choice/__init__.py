"""What a user chooses next: a softmax over the catalog whose score is a weighted sum of signals.

Personal signals come from the user's history through sparse item-to-item graphs. Item signals, such as the trend, are
the same for everyone. The weights, the *blend*, depend on the moment, and are learnt by replaying the end of the log.
"""
