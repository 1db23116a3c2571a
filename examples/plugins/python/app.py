import wit_world
from componentize_py_types import Err
from wit_world import exports
from wit_world.exports.words import Summary


class WitWorld(wit_world.WitWorld):
    def language(self) -> str:
        return "Python"


class Words(exports.Words):
    def summarize(self, text: str) -> Summary:
        words = [word for word in text.split() if not wit_world.is_filler(word)]
        if not words:
            raise Err("there are no words")
        return Summary(count=len(words), longest=max(words, key=len))
