import numpy as np

from core.experiments import graphs
from core.results import Graph


def graph_of(ids, *edges):
    source, target, weight, support = map(np.array, zip(*edges, strict=True))
    return Graph(ids, source, target, weight, support)


GRAPH = graph_of(list("abcde"), (0, 1, 0.9, 1), (0, 2, 0.3, 100), (0, 3, -0.5, 16), (2, 3, 0.1, 4))


def test_a_well_supported_edge_comes_before_a_heavier_one():
    assert graphs.select(GRAPH).weight.tolist() == [0.3, -0.5, 0.9, 0.1]
    assert graphs.select(GRAPH, "negative").weight.tolist() == [-0.5]
    assert graphs.select(GRAPH, "positive", without={"c"}).weight.tolist() == [0.9]


def test_hubs_are_counted_by_sign_and_need_an_edge():
    hubs = graphs.hubs(GRAPH, 10)
    assert hubs[0] == {"id": "a", "degree": 3, "positive": 2, "negative": 1}
    assert [hub["id"] for hub in hubs] == list("acdb")


def test_a_nodes_edges_are_found_at_either_end():
    assert graphs.touching(GRAPH, 2).weight.tolist() == [0.3, 0.1]


def test_an_excerpt_keeps_to_its_size_and_to_the_best_neighbors():
    random = np.random.default_rng(0)
    edges = [(a, b, random.normal(), 9) for a in range(60) for b in range(a) if random.random() < 0.4]
    whole = graphs.select(graph_of([str(node) for node in range(60)], *edges))
    assert 10 <= np.count_nonzero(graphs.degrees(graphs.excerpt(whole, 12))) <= 12
    around = graphs.excerpt(whole, 6, center=7)
    assert graphs.touching(around, 7).weight.tolist() == graphs.touching(whole, 7).weight[:5].tolist()
    assert np.count_nonzero(graphs.degrees(around)) == 6
