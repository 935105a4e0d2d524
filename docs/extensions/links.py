"""Link HARK's, numpy's and pandas' names by the pattern of their addresses, with no network."""

import inspect
from collections.abc import Iterator
from typing import Any

import HARK.ConsumptionSaving
from docutils import nodes

_HARK = "https://docs.econ-ark.org/docs/reference/"
_OTHERS = {
    "numpy.ndarray": "https://numpy.org/doc/stable/reference/generated/numpy.ndarray.html",
    "pandas.DataFrame": "https://pandas.pydata.org/docs/reference/api/pandas.DataFrame.html",
    "pandas.Series": "https://pandas.pydata.org/docs/reference/api/pandas.Series.html",
    "Market": f"{_HARK}tools/core.html#HARK.core.Market",
    "LinearInterp": f"{_HARK}tools/interpolation.html#HARK.interpolation.LinearInterp",
    "HARK.distributions.DiscreteDistribution": f"{_HARK}tools/distribution.html",
    "HARK.distributions.DiscreteDistributionLabeled": f"{_HARK}tools/distribution.html",
}


def _list_models() -> Iterator[tuple[str, str]]:
    for _, module in inspect.getmembers(HARK.ConsumptionSaving, inspect.ismodule):
        page = f"{_HARK}ConsumptionSaving/{module.__name__.rpartition('.')[2]}.html"
        for name, kind in inspect.getmembers(module, inspect.isclass):
            if kind.__module__ == module.__name__:
                yield name, f"{page}#{module.__name__}.{name}"


ADDRESSES = dict(_list_models()) | _OTHERS


def _link_literals(app: Any, tree: nodes.document) -> None:
    for node in list(tree.findall(nodes.literal)):
        is_free = isinstance(node.parent, nodes.paragraph)
        if is_free and (address := ADDRESSES.get(node.astext())):
            node.replace_self(nodes.reference("", "", node.deepcopy(), refuri=address))


def _link_reference(app: Any, env: Any, node: Any, content: Any) -> nodes.reference | None:
    address = ADDRESSES.get(node["reftarget"])
    return address and nodes.reference("", "", content, refuri=address)


def setup(app: Any) -> None:
    app.connect("doctree-read", _link_literals)
    app.connect("missing-reference", _link_reference)
