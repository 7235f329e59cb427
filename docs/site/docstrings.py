"""Docstrings are plain text, written for `help`. This turns them into Markdown for the site."""

import re

import griffe

CODE = re.compile(r"(`[^`]*`)")
ENTRY = re.compile(r"^(\*{0,2}\w+(?:, \w+)*): ", re.MULTILINE)  # such as "A, B: the matrices"


class PlainText(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = "\n\n".join(map(_paragraph, obj.docstring.value.split("\n\n")))


def _paragraph(text):
    if text.startswith("    "):  # a formula or a snippet
        return text
    if not ENTRY.match(text):
        return _escaped(text)
    _, *parts = ENTRY.split(text)
    items = zip(parts[::2], parts[1::2])
    return "\n".join(f"- `{names}`: {_escaped(' '.join(rest.split()))}" for names, rest in items)


def _escaped(text):
    parts = CODE.split(text)
    parts[::2] = [re.sub(r"[*_\[\]]", r"\\\g<0>", p).replace("<", "&lt;") for p in parts[::2]]
    return "".join(parts)
