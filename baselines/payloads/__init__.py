"""The policies that deliver payloads in time, at the least cost to the V2I links' rate."""
