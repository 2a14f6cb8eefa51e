"""Who acts, and what each agent sees, chooses and is paid."""
