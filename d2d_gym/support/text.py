"""Reading JSON and YAML as people save them: with a byte-order mark, in UTF-16, with CRLF or `1e6`."""

import ast
import json
import math
import re
import textwrap
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError

MAX_YAML_BYTES = 1_000_000
MAX_YAML_VALUES = 1_000_000
MAX_LITERAL_CHARACTERS = 10_000
PATH_KEYS = ("instances", "settings_file", "site", "trace", "vecnormalize")
NAME_KEYS = (*PATH_KEYS, "base_stations")
"""The values of these keys name files or nodes, so `007`, `1e3` and `no` are text there."""
_QUOTED = r""""[^"]*"|'[^']*'"""
_KEY_OR_QUOTED = re.compile(rf"([{{,]\s*(?:{_QUOTED}|[^:,{{}}\"']+)):(?=\S)|{_QUOTED}")
"""A key of `{key:value}` with its colon, or else text in quotes. A value may be `file.py:name`."""
_TAG = "tag:yaml.org,2002:"
_NUMBER_SIGN = "\U0010fffd"
"""A character for private use, which stands in for `#` where that starts no comment."""


def read_text(path: str | Path, max_bytes: int, errors: str = "strict") -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file. A file over `max_bytes` is refused unread.

    `errors="replace"` lets another code page through, for a caller that refuses U+FFFD wherever the text matters.
    """
    try:
        size = Path(path).stat().st_size
        if size > max_bytes:
            raise InputError(f"{path} has {size:,} bytes, past the limit of {max_bytes:,} for its format; split it")
        data = Path(path).read_bytes()
        return data.decode(json.detect_encoding(data), errors)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not Unicode text (at byte {error.start}); save it as UTF-8") from None


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, of which PyYAML would keep the last, undecodable bytes, and aliases without end."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._values: dict[yaml.Node | None, int] = {}
        """How many values each node stands for once its aliases are spelt out."""

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        is_alias, node = self.check_event(yaml.AliasEvent), super().compose_node(parent, index)
        assert node is not None
        if not is_alias:
            self._values[node] = 1 + sum(self._values[child] for child in _children(node))
        if self._values.get(node, math.inf) > MAX_YAML_VALUES:
            problem = f"its aliases stand for more than {MAX_YAML_VALUES:,} values"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
        return node

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        """The keys are compared here, as written: constructing a mapping adds those that it merges."""
        node, seen = super().compose_mapping_node(anchor), set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
                if key.tag != f"{_TAG}merge":
                    key.tag = f"{_TAG}str"
                if key.value in NAME_KEYS:
                    _keep_spelling(value, keep_numbers=key.value not in PATH_KEYS)
        return node

    def construct_scalar(self, node: yaml.ScalarNode | yaml.MappingNode) -> Any:
        if "\N{REPLACEMENT CHARACTER}" in node.value:
            raise yaml.MarkedYAMLError(problem="it is not Unicode text; save it as UTF-8", problem_mark=node.start_mark)
        return super().construct_scalar(node).replace(_NUMBER_SIGN, "#")


def _keep_spelling(node: yaml.Node, keep_numbers: bool) -> None:
    """Make text of a value and its items, other than null; with `keep_numbers`, also other than plain decimals."""
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _keep_spelling(item, keep_numbers)
    elif isinstance(node, yaml.ScalarNode) and node.tag != f"{_TAG}null":
        is_number = re.fullmatch(r"0|-?[1-9]\d*|-?(0|[1-9]\d*)\.(0|\d*[1-9])", node.value)
        if not (keep_numbers and is_number):
            node.tag = f"{_TAG}str"


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [part for pair in node.value for part in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def _decimal(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> int | str:
    """YAML 1.1 reads 010 as 8 and 1:30 as 90; here the first is ten and the second is text."""
    return int(node.value) if re.fullmatch(r"[-+]?\d+(_\d+)*", node.value) else node.value


def _float(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> float | str:
    return node.value if ":" in node.value else loader.construct_yaml_float(node)


def _ordered_dict(loader: yaml.SafeLoader, node: yaml.SequenceNode) -> dict[Any, Any]:
    return dict(*loader.construct_sequence(node, deep=True))


def _tuple(loader: yaml.SafeLoader, node: yaml.SequenceNode) -> list[Any]:
    return loader.construct_sequence(node, deep=True)


# RL Zoo saves its settings with these tags. They are read as plain data, and a name as its text.
_Loader.add_constructor("tag:yaml.org,2002:python/object/apply:collections.OrderedDict", _ordered_dict)
_Loader.add_constructor("tag:yaml.org,2002:python/tuple", _tuple)
_Loader.add_multi_constructor("tag:yaml.org,2002:python/name:", lambda _loader, name, _node: name)
_Loader.add_constructor("tag:yaml.org,2002:int", _decimal)
_Loader.add_constructor("tag:yaml.org,2002:float", _float)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)
_Loader.add_implicit_resolver("tag:yaml.org,2002:null", re.compile(r"^None$"), ["N"])


class _Dumper(yaml.SafeDumper):
    """Quotes any text that `_Loader` would take for a number or for null, such as `1e3` and `None`."""

    yaml_implicit_resolvers = _Loader.yaml_implicit_resolvers


def _list(dumper: yaml.SafeDumper, items: list[Any]) -> yaml.SequenceNode:
    """A row of a mask is written in brackets, since a line for each switch would soon pass MAX_YAML_BYTES."""
    return dumper.represent_sequence(f"{_TAG}seq", items, all(isinstance(item, bool) for item in items))


_Dumper.add_representer(list, _list)


def yaml_text(content: Any) -> str:
    """Plain data as YAML that `parse_yaml` reads back the same."""
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False)


def parse_yaml(text: str, source: str) -> Any:
    """Plain data from YAML text. `source` names the text in an error."""
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{source}{line} is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid YAML: {str(error).splitlines()[0]}") from None
    except (AttributeError, LookupError, OverflowError, TypeError):  # how PyYAML fails on such as `!!bool maybe`
        raise InputError(f"{source} is not valid YAML: a value does not fit its !! tag") from None


def parse_value(key: str, text: str, source: str) -> Any:
    """The value of `key` as typed on a command line: YAML without comments, or a path as it stands."""
    if key in PATH_KEYS and not re.fullmatch(r"null|Null|NULL|None|~|'.*'|\".*\"", text):
        return text
    value = text.replace("#", _NUMBER_SIGN)
    if value.startswith("{"):  # YAML wants a space after each key, which a shell would split at
        value = _KEY_OR_QUOTED.sub(lambda found: f"{found[1]}: " if found[1] else found[0], value)
    if key in NAME_KEYS:
        return parse_yaml(f"{key}:\n{textwrap.indent(value, ' ')}", source)[key]
    return parse_yaml(value, source)


def parse_literal(text: str, source: str) -> Any:
    """Plain data from Python's notation, such as RL Zoo's `dict(net_arch=[64], activation_fn=nn.ReLU)`.

    Nothing is evaluated: a name such as `nn.ReLU` is returned as text, and a call other than `dict` is refused.
    """
    if len(text) > MAX_LITERAL_CHARACTERS:
        raise InputError(f"{source} is longer than the limit of {MAX_LITERAL_CHARACTERS:,} characters")
    try:
        with warnings.catch_warnings(action="ignore"):
            return _plain(ast.parse(text.strip(), mode="eval").body)
    except (MemoryError, RecursionError, SyntaxError, TypeError, ValueError):  # the first two: nested too deep
        raise InputError(f"{source} must be plain values, as in dict(net_arch=[64]), not {text!r:.60}") from None


def _plain(node: ast.expr | None) -> Any:
    match node:
        case ast.Call(func=ast.Name(id="dict"), args=[], keywords=keywords) if all(word.arg for word in keywords):
            return without_repeats([(word.arg, _plain(word.value)) for word in keywords])
        case ast.Dict(keys=keys, values=values):
            return without_repeats([(_plain(key), _plain(value)) for key, value in zip(keys, values, strict=True)])
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_plain(item) for item in items]
        case ast.Name(id=name):
            return name
        case ast.Attribute(value=ast.Name() | ast.Attribute() as owner, attr=name):
            return f"{_plain(owner)}.{name}"
        case ast.Constant(value=int() | float() | str() | None) | ast.UnaryOp():
            return ast.literal_eval(node)
    raise ValueError


def without_repeats(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    keys = dict(pairs)
    if len(keys) < len(pairs):
        raise InputError(f"key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} is given twice; remove one")
    return keys


def read_yaml(path: str | Path, newest_version: int = 1) -> dict[str, Any]:
    """The mapping in a YAML (or JSON) file, less its optional `format_version`, which is checked."""
    text = read_text(path, MAX_YAML_BYTES, errors="replace")  # a comment may be in any code page
    if not text.strip():
        raise InputError(f"{path} is empty; write `key: value` lines in it, or {{}} to keep every default")
    text = re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+", lambda gap: " " * len(gap[0]), text)  # pasted from a web page
    if text.lstrip().startswith("{"):  # JSON may be indented with tabs, which PyYAML refuses
        text = text.expandtabs()
    content = parse_yaml(text, str(path))
    if content is None:
        return {}
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold `key: value` lines, not a {type(content).__name__}")
    check_version(content.pop("format_version", 1), newest_version, path)
    return {str(key): value for key, value in content.items()}


def check_version(version: object, newest: int, source: str | Path) -> None:
    if version not in range(1, newest + 1):
        remedy = "upgrade d2d-gym" if isinstance(version, int) and version > newest else f"write the number {newest}"
        raise InputError(f"{source} has format_version {version!r}, but this release reads up to {newest}; {remedy}")
