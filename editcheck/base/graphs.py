"""Connected components, by which the solvers split a problem into independent ones."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence


def connected_components(items: Sequence[Iterable[Hashable]]) -> list[list[int]]:
    """Group the items that share a key, directly or through other items.

    Each item is given as its keys, such as the variables of a clause. The groups hold positions in
    `items`, in rising order, and are themselves in the order of their first item. An item with no key
    is a group of its own.
    """
    holders = defaultdict(list)
    for position, keys in enumerate(items):
        for key in keys:
            holders[key].append(position)
    seen = [False] * len(items)
    components = []
    for first in range(len(items)):
        if not seen[first]:
            seen[first] = True
            component = [first]
            for position in component:  # a breadth-first search: the list grows while it is read
                for key in items[position]:
                    for other in holders.pop(key, ()):
                        if not seen[other]:
                            seen[other] = True
                            component.append(other)
            components.append(sorted(component))
    return components
