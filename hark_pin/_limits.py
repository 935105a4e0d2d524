"""The largest sizes that are accepted. They are far above real use, and the manual lists them."""

LARGEST = {
    "aGridCount": 100_000,
    "aXtraCount": 100_000,
    "mCount": 100_000,
    "T": 20_000,
    "T_age": 100_000,
    "T_cycle": 100_000,
    "cycles": 100_000,
    "cycles * T_cycle": 100_000,
    "act_T": 10_000_000,
    "PermShkCount * TranShkCount": 100_000,
    "The number of combinations of shocks": 1_000_000,
    "AgentCount * T_sim": 10**13,
    "AR1Count": 1_000,
    "TypeCount": 1_000,
    "KGridCount": 100,
    "len(IncLevels)": 100,
}
# Any other parameter whose name ends in "Count" is the number of points of a shock or a grid.
LARGEST_COUNT = 10_000
LARGEST_GAUSS_HERMITE = 300


def get_limit(name: str) -> float:
    is_points = name.endswith("Count") and name != "AgentCount"
    return LARGEST.get(name, LARGEST_COUNT if is_points else float("inf"))
