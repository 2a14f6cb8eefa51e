"""Conversions between decibels and linear values."""

import math

NEPERS_PER_DB = math.log(10.0) / 10.0
"""A power ratio of x dB is exp(x * NEPERS_PER_DB)."""


def db_to_ratio(db: float) -> float:
    return 10.0 ** (db / 10.0)


def ratio_to_db(ratio: float) -> float:
    return 10.0 * math.log10(ratio) if ratio > 0 else -math.inf


def dbm_to_w(dbm: float) -> float:
    return db_to_ratio(dbm - 30.0)


def w_to_dbm(power_w: float) -> float:
    return ratio_to_db(power_w) + 30.0
