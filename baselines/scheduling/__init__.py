"""The reference policies that look at the queues of the traffic task."""
