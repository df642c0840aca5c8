"""Messages that keep their data, so that Python and the command can each word them their own way.

A template is a literal text. Its data stand in braces, as for `str.format`, and the options that it
names stand in backticks:

    Message("it holds {count} frames; pass `frame=`, or `method='exact'`", count=3)

Python's text drops the backticks. The command shows a flag for each option, here "--frame" and
"--method exact". Where that rule does not fit, a bar parts the two wordings, as in
"`unbalanced=price|--unbalanced PRICE`". Only the template is ever interpreted, and never the data.
"""

import re
from typing import Any

_OPTION = re.compile(r"`([^`|]*)(?:\|([^`]*))?`")


class Message(str):
    """The text of an error or a warning in Python's terms, with the parts that it was made of."""

    template: str
    data: dict[str, Any]

    def __new__(cls, template: str, /, **data: Any) -> "Message":
        if isinstance(template, Message):
            return template
        self = super().__new__(cls, _OPTION.sub(r"\1", template).format(**data))
        self.template, self.data = template, data
        return self

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        return (self.template,), self.data


def option_named(name: str, suffix: str = "") -> Message:
    """The mention of a keyword. A name that is no keyword, such as a flag's, stays as it is."""
    is_plain = name.isidentifier() and not set(suffix) & set("`|{}")
    return Message(f"`{name}{suffix}`" if is_plain else "{text}", text=name + suffix)


def _message_in(thing: object) -> object:
    """The message of an error or a warning. Anything else stays as it is."""
    return thing.args[0] if isinstance(thing, Exception) and len(thing.args) == 1 else thing


def options_in(thing: object) -> set[str]:
    """The names of the options that a message, an error or a warning mentions."""
    if not isinstance(message := _message_in(thing), Message):
        return set()
    names = {option.partition("=")[0] for option, _ in _OPTION.findall(message.template)}
    return names.union(*map(options_in, message.data.values()))


def with_flags(thing: Any) -> Any:
    """A message, an error or a warning in the command's terms. Anything else stays as it is."""
    if not isinstance(message := _message_in(thing), Message):
        return thing
    data = {name: with_flags(value) for name, value in message.data.items()}
    return _OPTION.sub(_flag, message.template).format(**data)


def _flag(option: re.Match[str]) -> str:
    if option[2] is not None:
        return option[2]
    name, _, value = option[1].removesuffix("()").removesuffix("=True").partition("=")
    if name == "rule":
        return "--paper-rule"
    if value == "False":
        name, value = f"no_{name}", ""
    words = "--" + name.replace("_", "-"), value.strip("'").replace("!r", "")
    return " ".join(words).rstrip()
