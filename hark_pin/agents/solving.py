"""The class under which the first release pickled what an agent's solution was solved for."""


class SolutionRecord:
    """It only has to load; `hark_pin.bridge.records.get_record` reads its attributes."""
