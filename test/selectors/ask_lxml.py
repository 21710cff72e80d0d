"""Answers with lxml, through parsel. Each line of input is a JSON task, and each line of output its answer."""
import json
import math
import sys

from parsel import Selector


def outline(element, depth, lines):
    lines.append([depth, element.tag, dict(element.attrib)] if isinstance(element.tag, str) else [depth, "#comment"])
    texts = [element.text] if isinstance(element.tag, str) else []
    for child in [None, *element]:
        if child is not None:
            outline(child, depth + 1, lines)
            texts = [child.tail]
        lines.extend([depth + 1, "#text", text] for text in texts if text)
    return lines


def evaluate(root, query):
    value = root.xpath(query)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list):
        return [node if isinstance(node, str) else node.get("n") or "#comment" for node in value]
    return value


for line in sys.stdin:
    task = json.loads(line)
    root = Selector(text=task["html"]).root
    print(json.dumps([evaluate(root, query) for query in task["queries"]] if "queries" in task else outline(root, 0, [])))
