"""Reading JSON and YAML as people save them: with a byte-order mark, in UTF-16, with CRLF or `1e6`."""

import json
import re
from pathlib import Path
from typing import Any

import yaml

from .errors import InputError

MAX_YAML_BYTES = 1_000_000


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
    """Refuses a repeated key, of which PyYAML would keep the last, and a value with undecodable bytes."""

    def construct_scalar(self, node: yaml.ScalarNode | yaml.MappingNode) -> Any:
        if "\N{REPLACEMENT CHARACTER}" in node.value:
            raise yaml.MarkedYAMLError(problem="it is not Unicode text; save it as UTF-8", problem_mark=node.start_mark)
        return super().construct_scalar(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _decimal(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> int | str:
    """YAML 1.1 reads 010 as 8 and 1:30 as 90; here the first is ten and the second is text."""
    return int(node.value) if re.fullmatch(r"[-+]?\d+(_\d+)*", node.value) else node.value


def _float(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> float | str:
    return node.value if ":" in node.value else loader.construct_yaml_float(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _decimal)
_Loader.add_constructor("tag:yaml.org,2002:float", _float)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)
_Loader.add_implicit_resolver("tag:yaml.org,2002:null", re.compile(r"^None$"), ["N"])


def parse_yaml(text: str, source: str) -> Any:
    """Plain data from YAML text. `source` names the text in an error."""
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{source}{line} is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid YAML: {str(error).splitlines()[0]}") from None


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
        mend = "upgrade d2d-gym" if isinstance(version, int) and version > newest else f"write the number {newest}"
        raise InputError(f"{source} has format_version {version!r}, but this release reads up to {newest}; {mend}")
