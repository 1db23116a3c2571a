# componentize-py looks for an interface's resources in the module with its name.
from collections import Counter

from wit_world.exports import words


class Tally(words.Tally):
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def add(self, word: str) -> int:
        self.counts[word] += 1
        return self.counts[word]
