"""Packets: when they arrive, how they are sent or lost, and what SINR a demand takes."""
