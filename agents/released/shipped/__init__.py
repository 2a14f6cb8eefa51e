"""The checkpoints that come with the package. A name with a version always stands for the same weights."""

from pathlib import Path

FIRST, STATIC = "pretrained-v1", "pretrained-v2"
DYNAMIC, JAKES, MULTI_AGENT = "pretrained-dynamic-v1", "pretrained-jakes-v1", "pretrained-multi-agent-v1"
TRAFFIC, MULTI_CELL = "pretrained-traffic-v1", "pretrained-multi-cell-v1"
WITH_MESSAGES = {"groups": "pretrained-group-messages-v1", "cells": "pretrained-cell-messages-v1"}
"""For each kind of agents."""
WITH_PAYLOADS = {"v2i": "pretrained-platoon-v1", "cross-gains": "pretrained-urban-v1"}
"""For each kind of side information."""
FOLDER = Path(__file__).parent


def file_of(name: str) -> Path:
    return FOLDER / f"{name}.zip"
