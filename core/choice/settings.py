"""The tuned values of the choice model."""

from typing import NamedTuple


class ChoiceSettings(NamedTuple):
    """The same for every log, and checked by nDCG@10 in replays of the second-last tenth of six logs.

    The presence and order values, the knees, the lenders and the edge budget were varied there, and no value nearby
    did better across the logs. The others were set once, for the reason given, and not searched.
    The values from `memories` on are read when a list is made, so stored blends depend on them.
    """

    longest_sequence: int = 2000  # latest items of a user that the graphs count; bounds cost, and a bot's influence
    window: int = 120  # places apart at which a pair stops counting

    presence_penalty: float = 100.0  # EASE's lambda
    presence_half_life: float = 25.0  # places apart at which a pair counts half
    presence_direction: float = 0.25  # how much more "j, then i" says about i than "i, then j" does
    presence_discount: float = 0.2  # weights toward an item are scaled by its count to minus this power
    presence_head: int = 5000  # items solved exactly; the inverse takes about a second
    presence_directed: int = 2000  # rarer items have too few pairs to show an order
    presence_partners: tuple[int, int] = (12, 48)  # regressors of a tail item, fewer in a very long tail
    presence_edges: int = 200

    order_window: int = 8  # a pair counts 1 / (places apart), up to so many
    order_backward: float = 0.3  # what "i, then j" counts toward the edge from j to i
    neighbor_shrinkage: float = 3.0  # added to the source's count in the order and co-occurrence graphs
    neighbor_sample: int = 500  # occurrences of an item that they read at most; set by cost
    neighbor_edges: int = 100

    text_terms: int = 64  # kept per item
    text_edges: int = 64
    text_power: float = 3.0  # on the cosine
    young: int = 5  # items with fewer users are reached through the cold-start graph too
    cold_lenders: int = 20  # most alike items whose audience a young one borrows
    cold_borrowed: float = 10.0  # weight of that audience against direct likeness
    cold_edges: int = 200

    half_lives: tuple[float, ...] = (1 / 64, 1 / 16, 1 / 4, 1.0, 4.0, 16.0)  # of the trend, in replayed stretches

    memories: tuple[float, float, float] = (1.0, 6.0, 100.0)  # a row with k later ones weighs (m / (m + k)) ** 2
    knees: tuple[float, ...] = (0.003, 0.003, 0.002, 0.01, 0.01)  # per graph: where a signal turns logarithmic
    rating_weights: tuple[float, float, float] = (-0.1, 0.6, 1.0)  # of a rating 0, 1/4 and 1/2 or more up the scale
    against: float = -0.5  # the weight, before any is learnt, of a kind such as `return`
    recent_rows: int = 1000  # ratings and events that count as evidence; bounds a request's cost
    most_sources: int = 300  # distinct items among them
    edge_budget: float = 2000.0  # a source follows this many edges per unit of evidence in each graph,
    least_edges: int = 8  # and so many more
    personal_share: float = 0.2  # on an item's page, the share of the weights that sees the user's history; not tuned
    session_hours: float = 6.0  # the protocol's definition of "in session"
    shown_penalty: float = 0.125  # times the squared number of fruitless showings; ten cost more than any lead
    shown_half_life_days: float = 7.0  # not tuned: no log that we have records showings


CHOICE = ChoiceSettings()
