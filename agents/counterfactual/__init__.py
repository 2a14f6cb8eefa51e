"""The actor-critic for payloads: a distributed actor, trained on what each of its choices would have cost."""
