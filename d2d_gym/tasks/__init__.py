"""What an agent sees, chooses and is rewarded for, with no knowledge of any environment API."""
